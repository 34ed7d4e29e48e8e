"""SCIP gets its usual cuts back only where its first ones paid."""

import math
import unittest
from unittest import mock

from pyomo_conicoa.engines.scip import cut_effort
from pyomo_conicoa.engines.scip.cut_effort import CutEffort
from tests.problems import lattice, solve


def after_the_look(root, bound, cutoff, restarts=-1):
    """A model whose first LP had the value 100."""
    names = ["separating/gomory/freq", "separating/zerohalf/freq", "separating/poolfreq"]
    model = mock.Mock(getParams=lambda: names, getParam=lambda _: restarts)
    model.getSolObjVal.return_value, model.getDualboundRoot.return_value = 100.0, root
    effort = CutEffort(model, {"separating/zerohalf/freq": -1})
    effort.observe_lp()
    for nodes in range(1, 100):
        effort.observe_node(bound, nodes, cutoff)
    return model


class Restart(unittest.TestCase):
    def test_cuts_that_paid_come_back_once_but_not_over_the_users_settings(self):
        model = after_the_look(root=104, bound=104.1, cutoff=math.inf)
        model.restartSolve.assert_called_once()
        model.resetParam.assert_called_once_with("separating/gomory/freq")

    def test_no_restart_without_a_reason(self):
        for why, arguments in {
            "the root gained nothing": (100, 100, 110),
            "branching gains as much": (104, 107, 120),
            "little is left": (104, 104.1, 104.5),
            "nodes were given away": (104, 104.1, 120, 0),
        }.items():
            with self.subTest(why):
                after_the_look(*arguments).restartSolve.assert_not_called()

    def test_a_restart_keeps_the_optimum(self):
        p, start_over = lattice(9), CutEffort._start_over
        plain = solve(p, algorithm="single_tree")
        with (
            mock.patch.multiple(cut_effort, _LOOK=5, _BEYOND_BRANCHING=-1e9, _NOTICEABLE=-1.0),
            mock.patch.object(cut_effort, "_STILL_OPEN", 0.0),
            mock.patch.object(
                CutEffort, "_start_over", autospec=True, side_effect=start_over
            ) as spy,
        ):
            restarted = solve(p, algorithm="single_tree")
        spy.assert_called()
        self.assertIs(restarted.status, plain.status)
        self.assertAlmostEqual(restarted.objective, plain.objective, places=5)
