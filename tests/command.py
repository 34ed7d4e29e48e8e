"""Runs the command inside the test's process, in a folder of its own."""

import contextlib
import io
import os
import shutil
import tempfile
import unittest
from pathlib import Path
from types import SimpleNamespace

from pyomo_conicoa.cli import main

ROOT = Path(__file__).parent.parent.resolve()


class CommandTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        shutil.copytree(ROOT / "tests" / "samples", folder.name, dirs_exist_ok=True)
        os.chdir(folder.name)

    def conicoa(self, *words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main(words)
        return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())
