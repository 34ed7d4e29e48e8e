"""Files as people save them, and files as we write them."""

import bz2
import gzip
import os
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo

from pyomo_conicoa.errors import InputError
from pyomo_conicoa.formats import text
from pyomo_conicoa.formats.cbf import CbfFile
from pyomo_conicoa.formats.cbf.writer import format_problem
from pyomo_conicoa.formats.output import write_whole
from pyomo_conicoa.formats.reader import read_file

SAMPLES = Path(__file__).parents[1] / "samples"

WAYS = {
    "CRLF": lambda t: t.replace("\n", "\r\n").encode(),
    "CR": lambda t: t.replace("\n", "\r").encode(),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda t: ("\ufeff" + t).encode("utf-16-be"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-le"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "a code page": lambda t: ("# coût\n" + t).encode("cp1252"),
    "tabs": lambda t: t.replace(" ", "\t").encode(),
    "no-break spaces": lambda t: t.replace(" ", "\xa0").encode(),
    "indented": lambda t: t.replace("\n", " \n  ").encode(),
    "blank lines": lambda t: ("\n" + t.replace("\n", "\n\n")).encode(),
    "comments": lambda t: ("# title\n" + t.replace("\n", " # why\n# more\n")).encode(),
    "no last line end": lambda t: t.rstrip().encode(),
    "an end-of-file character": lambda t: (t + "\x1a").encode(),
    "gzip": lambda t: gzip.compress(t.encode("utf-16")),
}


def content(file):
    if isinstance(file, CbfFile):
        return format_problem(file.problem)
    parts = file.model.component_data_objects((pyo.Constraint, pyo.Objective))
    return [str(part.expr) for part in parts], [(v.bounds, v.value) for v in file.variables]


class InFolder(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def read(self, data, name):
        (self.folder / name).write_bytes(data)
        return read_file(self.folder / name)


class Reading(InFolder):
    def test_every_way_of_saving_gives_the_same_problem(self):
        for sample in SAMPLES / "cones.cbf", SAMPLES / "plant.nl":
            clean = content(read_file(sample))
            for way, save in WAYS.items():
                for name in sample.name, sample.name.upper() + ".GZ", "download.txt":
                    with self.subTest(way, name=name):
                        self.assertEqual(content(self.read(save(sample.read_text()), name)), clean)

    def test_line_numbers_count_blank_lines_and_comments(self):
        data = "# title\r\n\r\nVER\r\n1\r\n\r\nOBJSENSE\r\nUP\r\n".encode("utf-16")
        with self.assertRaisesRegex(InputError, "line 7: expected MIN or MAX"):
            self.read(data, "a.cbf")

    def test_what_is_no_problem_file_says_so(self):
        for data, name, message in (
            (b"", "a.cbf", "empty"),
            (b"# nothing\n", "a.nl", "empty"),
            (b"NAME lp\nROWS\n", "a.mps", "neither a CBF file nor a .nl file"),
            (b"NAME lp\nROWS\n", "a.CBF", "line 1: a CBF file begins with VER"),
            (bytes(range(256)), "a.nl", "line 1: a .nl file begins with"),
            (gzip.compress(b"VER\n1\n")[:-5], "a.cbf", "damaged or cut short"),
            (bz2.compress(b"VER\n1\n"), "a.cbf", "bzip2"),
        ):
            with self.subTest(message), self.assertRaisesRegex(InputError, message):
                self.read(data, name)
        for path in self.folder, self.folder / "missing.nl":
            with self.assertRaisesRegex(InputError, "cannot be read"):
                read_file(path)

    def test_unpacking_stops_at_the_limit(self):
        limit = mock.patch.object(text, "MAX_BYTES", 10_000)
        with limit, self.assertRaisesRegex(InputError, "limit of 10,000 bytes"):
            self.read(gzip.compress(b" " * 10**6), "a.cbf")


class Writing(InFolder):
    def test_a_failure_leaves_the_old_file_and_no_other(self):
        path = self.folder / "out"
        path.write_bytes(b"old")
        full = mock.patch("os.fsync", side_effect=OSError(28, "No space left on device"))
        with full, self.assertRaisesRegex(InputError, "No space left"):
            write_whole(path, b"new")
        self.assertEqual([(p, p.read_bytes()) for p in self.folder.iterdir()], [(path, b"old")])

    @unittest.skipUnless(os.name == "posix", "needs links and modes")
    def test_a_link_and_the_mode_of_its_file_stay(self):
        path, link = self.folder / "out", self.folder / "link"
        path.touch(0o600)
        link.symlink_to(path)
        write_whole(link, b"new")
        self.assertTrue(link.is_symlink())
        self.assertEqual((path.read_bytes(), path.stat().st_mode & 0o777), (b"new", 0o600))
