"""Choose which units of a plant to build.

A finisher turns an intermediate into the product. The intermediate can be bought, or made from a
raw material in either of two reactors, whose yields fall off as their feed grows.
"""

import pyomo.environ as pyo

import pyomo_conicoa  # noqa: F401  (registers the solver)

FIXED_COST = {"finisher": 3.5, "small reactor": 1.0, "large reactor": 1.5}
REACTORS = {"small reactor": (1.0, 1.0), "large reactor": (1.2, 1.2)}  # yield, running cost
RAW_PRICE, INTERMEDIATE_PRICE, PRODUCT_PRICE = 1.8, 7.0, 11.0
FINISHER_YIELD, CAPACITY, DEMAND = 0.9, 5.0, 1.0


def build():
    m = pyo.ConcreteModel()
    m.built = pyo.Var(list(FIXED_COST), domain=pyo.Binary)
    m.feed = pyo.Var(list(FIXED_COST), domain=pyo.NonNegativeReals)
    m.made = pyo.Var(list(REACTORS), domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(0, DEMAND))

    @m.Constraint(list(FIXED_COST))
    def only_if_built(m, unit):
        return m.feed[unit] <= CAPACITY * m.built[unit]

    @m.Constraint(list(REACTORS))
    def reaction(m, r):
        return m.made[r] <= REACTORS[r][0] * pyo.log(1 + m.feed[r])

    m.balance = pyo.Constraint(expr=m.feed["finisher"] == m.bought + sum(m.made.values()))
    m.finishing = pyo.Constraint(expr=m.sold == FINISHER_YIELD * m.feed["finisher"])
    m.profit = pyo.Objective(
        expr=PRODUCT_PRICE * m.sold
        - INTERMEDIATE_PRICE * m.bought
        - sum(RAW_PRICE * m.feed[r] + REACTORS[r][1] * m.made[r] for r in REACTORS)
        - sum(FIXED_COST[unit] * m.built[unit] for unit in FIXED_COST),
        sense=pyo.maximize,
    )
    return m


if __name__ == "__main__":
    model = build()
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("conicoa").solve(model)
    pyo.assert_optimal_termination(results)
    print(f"Profit {pyo.value(model.profit):.3f} from {model.sold.value:.2f} t/h of product")
    for unit in FIXED_COST:
        if model.built[unit].value:
            print(f"  build the {unit}, and feed it {model.feed[unit].value:.2f} t/h")
    print(f"More demand would be worth {model.rc[model.sold]:.2f} per t/h")
