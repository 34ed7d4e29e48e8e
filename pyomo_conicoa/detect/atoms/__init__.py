"""The rules that give one term its conic form, a file for each family of functions."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ..emit.context import Rule
from ..expr.nodes import Call, Node, Product
from . import (
    branches,
    discrete,
    entropy,
    exponential,
    likelihoods,
    matrix,
    norms,
    perspective,
    piecewise,
    powers,
    ratios,
)
from . import quadratic as quadratics

_PRODUCTS: Sequence[Rule] = (
    powers.product_of_powers,
    norms.euclidean_norm,
    entropy.relative_entropy,
    exponential.log_convex_product,
    norms.power_of_a_sum,
    norms.root_of_a_cone,
    perspective.perspective,
    exponential.affine_times_exponential,
    ratios.long_division,
    powers.power_of_a_product,
)
_CALLS: dict[str, Sequence[Rule]] = {
    "exp": (exponential.exponential,),
    "log": (exponential.logarithm, exponential.log_sum_exp, likelihoods.log_of_a_fraction),
    "if": (branches.convex_conditional,),
    "abs": (piecewise.absolute_value,),
    "max": (piecewise.extremum,),
    "min": (piecewise.extremum,),
    "log_det": (matrix.log_det,),
    "lambda_max": (matrix.extreme_eigenvalue,),
    "lambda_min": (matrix.extreme_eigenvalue,),
    "trace_inverse": (matrix.trace_inverse,),
}

# These ask about expressions that the user did not write, so their refusals would only confuse.
SPECULATIVE_RULES: Collection[Rule] = {
    exponential.affine_times_exponential,
    exponential.log_convex_product,
    exponential.log_sum_exp,
    likelihoods.log_of_a_fraction,
    norms.power_of_a_sum,
    ratios.long_division,
}

# These hold at discrete points only, and most add binaries or big-M rows, so they come after
# everything else has been tried.
DISCRETE_RULES: Sequence[Rule] = (
    norms.square_root_of_binaries,
    discrete.switched,
    discrete.tabulated,
    discrete.binary_expansion,
    discrete.by_cases,
    norms.root_of_binaries,
    branches.convex_pieces,
    branches.chosen_piece,
    branches.chosen_argument,
    branches.chosen_branch,
)


def has_rules(node: Call) -> bool:
    return node.name in _CALLS


def convex_rules(node: Node) -> Sequence[Rule]:
    """The rules to try on a nonlinear term, best first."""
    if isinstance(node, Product):
        rules = (discrete.conjunction,) if discrete.is_conjunction(node) else _PRODUCTS
    elif isinstance(node, Call):
        rules = _CALLS.get(node.name, ())
    else:
        return (quadratics.quadric,)
    only = node.only
    if only is not None and only.values is not None and len(only.values) <= 2:
        return discrete.two_valued, *rules
    return rules
