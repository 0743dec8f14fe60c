"""Our HiGHS link honours or refuses all that a user adds, as Pyomo's own interface shows."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.solvers.highs import Highs

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import letter_system


def random_extension(seed, seen):
    """Integers, mutable coefficients, and a different edit to the model before each window."""

    def extend(plan):
        rng = np.random.default_rng(seed)
        plan.y = pyo.Var(range(3), bounds=(0, 9), within=(pyo.Reals, pyo.Integers)[seed % 2])
        plan.price, plan.factor = (pyo.Param(mutable=True) for _ in range(2))  # no values yet
        plan.cap = pyo.Constraint(expr=plan.wind[0, 0] <= 3 + plan.factor * plan.y[0] + plan.y[1])
        plan.tie = pyo.Constraint(expr=(1, plan.y[1] + 2 * plan.y[2], rng.uniform(6, 12)))
        plan.more = pyo.ConstraintList()
        plan.cost += plan.price * plan.y[0] + rng.uniform(1, 5) * plan.y[1] + 0.7 * plan.y[2]
        edits = [
            lambda: plan.y[0].fix(int(rng.integers(4))),
            plan.y[0].unfix,
            lambda: plan.y[1].setub(rng.uniform(1, 6)),
            lambda: plan.wind[0, 0].setub(rng.uniform(2, 20)),
            plan.cap.deactivate,
            plan.cap.activate,
            lambda: plan.more.add(plan.y[1] <= rng.uniform(2, 8) + plan.y[2]),
            lambda: plan.tie.set_value(plan.y[1] + plan.y[2] >= rng.uniform(0, 2)),
            lambda: setattr(plan.y[2], "domain", pyo.Integers),
        ]

        def before(step):
            seen.extend(plan.y[k].value for k in range(3) if step)
            plan.price.set_value(rng.uniform(1, 60))
            plan.factor.set_value(rng.uniform(0.5, 3))
            edits[rng.integers(len(edits))]()

        return before

    return extend


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_extensions_agree_with_pyomos_own_interface(seed):
    values, system = ([], []), letter_system(10, **{"uncertainty.sigma_mw": 5})
    peer = pyo.SolverFactory("appsi_highs")
    peer.options["mip_rel_gap"] = 0
    ours, theirs = (
        ed.dispatch(system, options=ed.Options(solver, extend=random_extension(seed, seen)))
        for solver, seen in zip(("highs", peer), values, strict=True)
    )
    assert ours.wind_mw == pytest.approx(theirs.wind_mw, abs=1e-3)
    assert values[0] == pytest.approx(values[1], abs=1e-3)


@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_piecewise_function_is_honoured_or_refused(form):
    def extend(plan):
        plan.x, plan.z = pyo.Var(bounds=(0, 2)), pyo.Var()
        plan.curve = pyo.Piecewise(
            plan.z, plan.x, pw_pts=[0, 1, 2], f_rule=[60, 0, 60], pw_constr_type="EQ", pw_repn=form
        )
        plan.at = pyo.Constraint(expr=plan.x == 1)
        plan.cap = pyo.Constraint(expr=plan.wind[0, 0] <= plan.z)

    if form == "SOS2":
        with pytest.raises(eg.InputError, match="SOS"):
            ed.dispatch(letter_system(2), options=ed.Options(extend=extend))
    else:
        assert ed.dispatch(letter_system(2), options=ed.Options(extend=extend)).wind_mw.max() < 1e-9


def test_a_product_of_variables_is_refused():
    def extend(plan):
        plan.product = pyo.Constraint(expr=plan.wind[0, 0] * plan.output[0, 0] <= 9)

    with pytest.raises(eg.InputError, match="product"):
        ed.dispatch(letter_system(2), options=ed.Options(extend=extend))


def test_a_name_that_the_model_uses_itself_is_refused():
    def extend(plan):
        plan.wind = pyo.Var()

    with pytest.raises(eg.InputError, match="plan.wind"):
        ed.dispatch(letter_system(2), options=ed.Options(extend=extend))


@pytest.mark.parametrize("make", [appsi.solvers.Highs, Highs, lambda: pyo.SolverFactory("highs")])
def test_solver_objects_of_every_interface(make):
    system = letter_system(4)
    assert ed.dispatch(system, options=ed.Options(make())).cost == pytest.approx(
        ed.dispatch(system).cost
    )
