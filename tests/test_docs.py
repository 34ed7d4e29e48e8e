"""The manual's code runs, and its table of options is the one that the declarations give."""

import contextlib
import io
import os
import re
import runpy
import tempfile
import unittest
from pathlib import Path

from tests.installed import is_installed

ROOT = Path(__file__).parent.parent.resolve()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
EXTRAS = {"cvxpy.md": "cvxpy", "results.md": "matplotlib"}  # that a page's code needs


class Manual(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(folder.name)

    def test_python_blocks_run(self):
        blocks = 0
        for page in PAGES:
            with self.subTest(page.name), contextlib.redirect_stdout(io.StringIO()):
                if page.name in EXTRAS and not is_installed(EXTRAS[page.name]):
                    self.skipTest(f"needs {EXTRAS[page.name]}")
                text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
                for block in BLOCK.finditer(text):
                    # Padded, so that a traceback shows the page's own line numbers.
                    code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
                    exec(compile(code, str(page), "exec"), namespace)
                    blocks += 1
        self.assertGreater(blocks, 0)

    def test_the_table_of_options_is_current(self):
        script = runpy.run_path(str(ROOT / "docs" / "options_table.py"))
        page = script["PAGE"].read_text(encoding="utf-8")
        self.assertTrue(script["table"]() in page, "run: python docs/options_table.py")
