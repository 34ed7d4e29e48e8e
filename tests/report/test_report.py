"""The log and the plot."""

import contextlib
import importlib.util
import io
import logging
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from pyomo_conicoa.core.solution import Progress, Solution, Status
from pyomo_conicoa.errors import InputError
from pyomo_conicoa.formats.cbf import read_cbf
from pyomo_conicoa.report.log import Log, outcome
from pyomo_conicoa.report.plot import plot_progress

HISTORY = [
    Progress(0.1, 0, 1, 96, 118.204, None),
    Progress(0.4, 12, 3, 158, 121.731, 134.902),
    Progress(1.3, 210, 11, 402, 126.048, 128.417),
    Progress(2.9, 874, 19, 655, 128.4105, 128.417),
]
STORY = """\
Engines   SCIP (single tree), Clarabel (subproblems)

    time    nodes  subproblems    cuts          bound      incumbent      gap
    0.1s        0            1      96       118.2040              -        -
*   0.4s       12            3     158       121.7310       134.9020    9.76%
*   1.3s      210           11     402       126.0480       128.4170    1.84%
    2.9s      874           19     655       128.4105       128.4170    0.01%

Optimal within a 0.006% gap: objective 128.4170, bound 128.4105
Largest violation in the original model 3e-09; 2.90s (master 2.10s, conic 0.60s, other 0.20s)
"""


def tell(log):
    log.note("Engines", "SCIP (single tree), Clarabel (subproblems)")
    for moment in HISTORY:
        log.progress(moment)
    clocks = {"mip_seconds": 2.1, "conic_seconds": 0.6}
    found = {"objective": 128.417, "bound": 128.4105, "violation": 3e-9}
    log.end(Solution(Status.OPTIMAL, seconds=2.9, statistics=clocks, **found))


def rows(moments):
    stream = io.StringIO()
    log = Log([stream])
    for moment in moments:
        log.progress(moment)
    return [line for line in stream.getvalue().splitlines() if line and "time" not in line]


class Story(unittest.TestCase):
    def test_it_reaches_every_stream_and_the_logger(self):
        streams = [io.StringIO(), io.StringIO()]
        with self.assertLogs("pyomo_conicoa", logging.INFO) as heard:
            tell(Log(streams))
        self.assertEqual([stream.getvalue() for stream in streams], [STORY, STORY])
        messages = [record.getMessage() for record in heard.records]
        self.assertEqual(messages, [line for line in STORY.splitlines() if line])

    def test_it_opens_with_the_sizes(self):
        stream = io.StringIO()
        Log([stream]).begin(read_cbf(Path(__file__).parents[1] / "samples" / "cones.cbf").problem)
        self.assertIn("maximize, 15 variables (1 integer), 1 linear row\n", stream.getvalue())
        self.assertIn("4 power", stream.getvalue())

    def test_without_streams_default_handlers_print_nothing(self):
        seen = io.StringIO()
        handler = logging.StreamHandler(seen)
        for logger in logging.getLogger(), logging.getLogger("pyomo"):
            logger.addHandler(handler)
            self.addCleanup(logger.removeHandler, handler)
        with contextlib.redirect_stdout(seen), contextlib.redirect_stderr(seen):
            tell(Log([]))
        self.assertEqual(seen.getvalue(), "")

    def test_each_row_is_flushed(self):
        raw = io.BytesIO()
        log = Log([io.TextIOWrapper(raw)])
        log.progress(HISTORY[0])
        self.assertIn(b"118.2040", raw.getvalue())

    def test_the_pace(self):
        times = [k / 64 for k in range(641)]
        self.assertEqual(len(rows(Progress(t, 0, 0, 0, 1.0, 99.0) for t in times)), 6)
        self.assertEqual(len(rows(Progress(t, 0, 0, 0, t, 99.0) for t in times)), 21)
        self.assertEqual(len(rows(Progress(t, 0, 0, 0, 1.0, 99 - t) for t in times)), 641)

    def test_outcomes(self):
        for status, objective, bound, text in (
            (Status.OPTIMAL, -0.0, -1e-8, "Optimal: objective 0.000000, bound -1.000000e-08"),
            (Status.OPTIMAL, 1e5, 99999.5, "Optimal within a 0.0005% gap: objective 100000.0,"),
            (Status.TIME_LIMIT, None, 2.0, "Stopped at the time limit: no solution found, bound"),
            (Status.NODE_LIMIT, 4.0, 3.0, "Stopped at the node limit with a 25.00% gap: obj"),
            (Status.INFEASIBLE, None, None, "Infeasible"),
        ):
            self.assertIn(text, outcome(Solution(status, objective=objective, bound=bound)))
        self.assertEqual(len({outcome(Solution(status)) for status in Status}), len(Status))


@unittest.skipUnless(importlib.util.find_spec("matplotlib"), "needs matplotlib")
class Plot(unittest.TestCase):
    def test_it_draws_both_curves_into_a_file(self):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "progress.SVG")
            (axes,) = plot_progress(HISTORY, path).axes
            self.assertIn("<svg", path.read_text(encoding="utf-8"))
            with self.assertRaisesRegex(InputError, r"\.docx"):
                plot_progress(HISTORY, path.with_suffix(".docx"))
        curves = {line.get_label(): line.get_ydata()[1:].tolist() for line in axes.lines}
        self.assertEqual(
            curves,
            {
                "incumbent 128.417": [134.902, 128.417, 128.417],
                "bound 128.4105": [121.731, 126.048, 128.4105],
            },
        )

    def test_a_wild_first_bound_does_not_flatten_the_rest(self):
        (axes,) = plot_progress([Progress(0.0, 0, 0, 0, -1e9, None), *HISTORY]).axes
        low, high = axes.get_ylim()
        self.assertTrue(100 < low < 118.204 and 134.902 < high < 150)

    def test_histories_with_little_to_show(self):
        for history, curves in ([], 0), (HISTORY[:1], 1), (HISTORY[-1:], 2):
            self.assertEqual(len(plot_progress(history).axes[0].lines), curves)

    def test_without_matplotlib_the_error_names_the_extra(self):
        absent = mock.patch.dict(sys.modules, {"matplotlib.figure": None})
        with absent, self.assertRaisesRegex(ImportError, r"pyomo-conicoa\[plot\]"):
            plot_progress(HISTORY)
