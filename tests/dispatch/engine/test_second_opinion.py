"""The direct link to HiGHS against plain Pyomo, and laws that need no reference."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as library
import pyomo.environ as pyo
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.engine import box, budget
from esbm_dispatch.engine.highs_link import HighsLink, pyomo_setter

pytestmark = pytest.mark.filterwarnings("ignore:no value of its energy")


def network():
    net = library.case9()
    pp.create_dcline(net, 0, 4, 1, 3, 0.2, 1, 1, max_p_mw=25)
    return eg.load_network(net)


WITH_DC = network()
PLAIN = eg.load_network("case9")
FLEET = eg.sample_fleet(6, count=900, seed=3)


def drawn(seed, batteries=2):
    """A small case, in which each option is on with a chance of its own."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return bool(rng.random() < share)

    steps = 6
    minutes = int(rng.choice([10, 20, 30, 60]))
    curved = chance(0.3)
    units = [
        eg.Generator(
            f"G{g}", g, least, most, price * rng.uniform(0.9, 1.1), 0.03 * curved,
            ramp_mw_per_step=rng.uniform(25, 60), start_cost=90, start_hours=g / 2,
        )
        for g, (least, most, price) in enumerate([(30, 190, 18), (10, 120, 37), (5, 150, 64)])
    ]  # fmt: skip
    on = np.ones((steps, 3))
    on[2:5, 2] = 0
    system = ed.System(
        (WITH_DC if chance(0.4) else PLAIN).rated({}, rng.uniform(110, 170)),
        units,
        rng.uniform(190, 300, steps),
        [ed.WindFarm("wind", 6, rng.uniform(0, 90, steps), sigma_mw=rng.uniform(0, 14))],
        step_minutes=minutes,
        lookahead=int(rng.integers(2, 5)),
        budget=1 if chance(0.25) else None,
        n_minus_1=chance(0.25),
        emergency_rating=1.4,
        reserves=ed.Reserves(45, 25, 2 * minutes, minutes / 2) if chance(0.5) else None,
        storage=[ed.GridStorage(f"s{s}", 4 + s, 11, 17) for s in range(rng.integers(3))],
        neutral=chance(0.4),
        commitment=ed.Commitment(on) if chance(0.3) else None,
    )
    weather = {"weather": np.linspace(29, 35, steps)} if chance(0.5) else {}
    bank = eg.causal_bank(FLEET, batteries, minutes, **weather)
    town = ed.FleetStorage("town", 8, bank, cost_per_mwh=4 * chance(0.5))

    def sluggish(power_mw):
        return 0.8 * power_mw, np.zeros(len(power_mw))

    return system, [town], sluggish if chance(0.3) else None


class CheckedLink(HighsLink):
    """Gives Pyomo's parameters their values too, and has Pyomo solve the model afresh."""

    checked = 0

    def setter(self, parameters):
        ours, theirs = super().setter(parameters), pyomo_setter(parameters)
        return lambda values: (ours(values), theirs(values))

    def solve(self):
        self.solves = getattr(self, "solves", 0) + 1
        objective = super().solve()
        if self.solves <= 12 or not self.solves % 7:
            pyo.SolverFactory("highs").solve(self._model)
            assert objective == pytest.approx(pyo.value(self._model.objective), rel=1e-7, abs=1e-3)
            CheckedLink.checked += 1
        return objective


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_each_window_has_the_objective_that_plain_pyomo_finds(seed, monkeypatch):
    for module in (box, budget):
        monkeypatch.setattr(module, "link_to", lambda model, *_: CheckedLink(model, None, False))
    monkeypatch.setattr("esbm_dispatch.engine.neutral._MOST_RUNS", 1)
    system, storages, plant = drawn(seed)
    before = CheckedLink.checked
    ed.dispatch(system, storages, plant=plant)
    assert CheckedLink.checked - before >= system.steps


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "form",
    [
        lambda a, b: a / b,
        lambda a, b: a / 0.25,
        lambda a, b: -(a - 3 * b) / 6,
        lambda a, b: a * b * a,
        lambda a, b: 2 + pyo.exp(a) ** b,
        lambda a, b: abs(a - b) * (a + b),
    ],
)
def test_any_expression_of_parameters_follows_them(form, shared):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(2), mutable=True, initialize=1.0)
    size = form(m.p[0], m.p[1])
    m.x = pyo.Var(bounds=(size, size + 1))
    m.y = pyo.Var()
    m.row = pyo.Constraint(expr=m.y - size * m.x >= 2 * size)
    m.objective = pyo.Objective(expr=m.y + size * m.x + size)
    link = HighsLink(m, shared=shared)
    send = link.setter(list(m.p.values()))
    for a, b in np.random.default_rng(0).uniform(0.5, 2, (4, 2)).tolist():
        send(np.array([a, b]))
        s = form(a, b)
        assert link.solve() == pytest.approx(min(2 * s * x + 3 * s for x in (s, s + 1)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 32))
def test_an_extension_that_does_nothing_changes_nothing(seed):
    system, storages, plant = drawn(seed, batteries=1)  # two could tie
    plain = ed.dispatch(system, storages, plant=plant)
    extended = ed.dispatch(system, storages, ed.Options(extend=lambda plan: None), plant=plant)
    assert extended.cost == pytest.approx(plain.cost, rel=2e-4)


def halves_over_whole(seed, **changes):
    """The wind is known, as plans that tie on a forecast need not tie on what then happens."""
    system = replace(drawn(seed)[0], reserves=None, budget=None, **changes)
    known = [replace(f, sigma_mw=0, forecast_mw=f.available_mw) for f in system.farms]
    system = replace(system, farms=known)
    whole = ed.dispatch(replace(system, storage=[ed.GridStorage("s", 5, 14, 22)]))
    halves = ed.dispatch(replace(system, storage=[ed.GridStorage(s, 5, 7, 11) for s in "ab"]))
    return halves.cost / whole.cost


@pytest.mark.parametrize("seed", range(40, 50))
def test_one_store_equals_its_two_halves(seed):
    assert halves_over_whole(seed, lookahead=6) == pytest.approx(1, rel=1e-5)


@pytest.mark.slow
def test_in_short_windows_the_halves_differ_only_after_a_tie():
    """A window does not care which half it empties, but a later one may: 4 times in 100 seeds."""
    misses = np.sort([abs(halves_over_whole(seed) - 1) for seed in range(40, 52)])
    assert misses[-3] < 1e-5 and misses[-1] < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60, 72))
def test_a_price_is_the_cost_of_one_more_mw(seed):
    """One window sees the whole period, and the wind is known, so its cost is the period's."""
    system, storages, _ = drawn(seed)
    known = [replace(f, sigma_mw=0, forecast_mw=f.available_mw) for f in system.farms]
    system = replace(system, farms=known, lookahead=system.steps, neutral=False, budget=None)
    bus = seed % 9

    def run(more_mw):
        baseline_mw = np.zeros((system.steps, 9))
        baseline_mw[0, bus] = more_mw
        load_mw = system.load_mw + baseline_mw.sum(axis=1)
        return ed.dispatch(replace(system, baseline_mw=baseline_mw, load_mw=load_mw), storages)

    less, plain, more = map(run, (-0.5, 0, 0.5))
    last, following = np.diff([less.cost, plain.cost, more.cost]) / (0.5 * system.step_h)
    assert last - 0.1 <= plain.price_per_mwh[0, bus] <= following + 0.1


@pytest.mark.slow
def test_the_last_windows_prices_are_free_of_the_steps_past_the_end():
    system = replace(ed.check_case("letter", {"time.steps": 30}).system, lookahead=24)
    town = ed.FleetStorage("town", 5, eg.causal_bank(eg.example_fleet()))
    assert ed.dispatch(system, [town]).price_per_mwh[-1, 5] == pytest.approx(20, abs=0.005)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs"])
def test_an_idle_binary_changes_no_price_and_no_store(solver):
    def idle(plan):
        plan.z = pyo.Var(within=pyo.Binary)
        plan.either = pyo.Constraint(expr=plan.z <= 1)

    units = [eg.Generator("a", 0, 0, 200, linear=20), eg.Generator("b", 1, 0, 500, linear=200)]
    load_mw = [150, 160, 170, 220, 215, 150]
    store = ed.GridStorage("li", 4, 20, 100, initial_share=0.8)
    system = ed.System(PLAIN, units, load_mw, step_minutes=60, lookahead=2, storage=[store])
    plain = ed.dispatch(system)
    whole = ed.dispatch(system, [], ed.Options(solver, extend=idle))
    assert whole.cost == pytest.approx(plain.cost) and whole.generation_mw[:, 1].max() < 1e-6
    assert whole.price_per_mwh[:3] == pytest.approx(plain.price_per_mwh[:3], abs=0.02)


def test_quadratic_costs_with_binaries_reach_the_best_of_all_commitments():
    terms = [(18, 0.13, 700), (34, 0.11, 1100), (18, 0.19, 1100)]
    units = [eg.Generator(f"g{g}", g, 0, 200, *each[:2]) for g, each in enumerate(terms)]

    def may_stop(p):
        p.on = pyo.Var(p.generators, within=pyo.Binary)
        p.if_on = pyo.Constraint(p.generators, rule=lambda p, g: p.output[g, 0] <= 200 * p.on[g])
        p.step_cost[0] += sum(each[2] * p.on[g] for g, each in enumerate(terms))

    system = ed.System(PLAIN.rated({}, 900), units, [280.0], step_minutes=60)
    schedule = ed.dispatch(system, [], ed.Options(extend=may_stop))
    # Units 0 and 2 at one marginal cost are the best of the eight. A piece errs by c·w²/4.
    best = 1800 + 18 * 280 + 0.13 * 166.25**2 + 0.19 * 113.75**2
    assert best <= schedule.cost <= best + 0.19 * (200 / 32) ** 2 / 4


def test_the_time_limit_of_a_mip_does_not_grow_with_the_windows(monkeypatch):
    limits = []

    def spy(highs):
        limits.append(highs.getOptionValue("time_limit")[1])
        highs.run()

    def idle(plan):
        plan.z = pyo.Var(within=pyo.Binary)
        return lambda step: time.sleep(0.01)

    monkeypatch.setattr("esbm_grid.base.lp.run", spy)
    system = ed.System(PLAIN, eg.generators_of(PLAIN), np.full(12, 250.0), lookahead=2)
    ed.dispatch(system, [], ed.Options(window_time_limit_s=30, extend=idle))
    limited = [limit for limit in limits if limit < np.inf]
    assert len(limited) >= 12 and max(limited) <= 30


@pytest.mark.slow
def test_a_users_own_threads_still_work_after_our_solves():
    code = """if True:
        import highspy, esbm_dispatch as ed, esbm_grid as eg
        for ours in (lambda: eg.esbm(eg.example_fleet(), horizon=2),
                     lambda: ed.dispatch(ed.check_case("letter", {"time.steps": 2}).system)):
            ours()
            theirs = highspy.Highs()
            theirs.silent()
            theirs.setOptionValue("threads", 3)
            theirs.addVariable(1, 2)
            assert theirs.run() == highspy.HighsStatus.kOk
            highspy.Highs.resetGlobalScheduler(True)
    """
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
