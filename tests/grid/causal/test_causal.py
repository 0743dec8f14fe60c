import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

import esbm_grid as eg
from helpers import Rooms, random_fleet, random_limits, reference_fleet, reference_limits


def instructions(batteries, steps, seed, step_minutes=10):
    """Admissible instructions from the four public numbers: random, then bang-bang in spells."""
    rng = np.random.default_rng(seed)
    up, down, capacity, alpha = np.array(
        [[b.n_plus_mw, b.n_minus_mw, b.capacity_mwh, b.alpha_per_h] for b in batteries]
    ).T
    kept = np.exp(-alpha * step_minutes / 60)
    gain, state, side = (1 - kept) / alpha, np.zeros(len(up)), np.zeros(len(up))
    for step in range(steps):
        low = np.maximum(-down, (-capacity - kept * state) / gain)
        high = np.minimum(up, (capacity - kept * state) / gain)
        if step % 1000 < 300:
            side = rng.random(len(up))
        elif rng.random() < [0.6, 0.05][step // 1000 % 2]:
            side = rng.integers(2, size=[1, len(up)][step % 2])
        power = low + side * (high - low)
        state = kept * state + gain * power
        yield power


def stress(bank, limits, steps, seed, enlarged=1.0):
    """The rule is linear, so an enlarged battery's devices do that much more."""
    controller = bank.controller()
    asked = np.array(list(instructions(bank.batteries, steps, seed, bank.step_minutes)))
    u_kw = np.array([controller.step(power) for power in asked])
    rooms = Rooms(bank.fleet, limits, bank.step_minutes)
    assert controller.temperature_c == pytest.approx(rooms.temperatures(u_kw)[-1], abs=1e-8)
    return rooms.excesses(enlarged * u_kw, enlarged * asked.sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_every_device_follows_ten_thousand_steps(seed):
    fleet = random_fleet(seed, 30, mixed=seed % 2)
    limits = random_limits(seed, fleet) if seed % 4 > 1 else None
    bank = eg.causal_bank(fleet, [1, 4, 3, 1, 7, 1, 1, 5][seed], [10, 10, 5, 60][seed // 2], limits)
    assert max(stress(bank, limits, 10_000, seed).values()) < 1e-9
    assert max(stress(bank, limits, 2_000, seed, enlarged=1.05).values()) > 1e-3


@pytest.mark.slow
def test_a_fleet_larger_than_the_shape_sample_is_certified_whole():
    fleet = random_fleet(1, 20_000, mixed=True)
    limits = random_limits(1, fleet)
    assert max(stress(eg.causal_bank(fleet, 3, limits=limits), limits, 400, 0).values()) < 1e-8


@pytest.mark.slow
def test_a_bank_passes_problem_3_too():
    fleet, limits = reference_fleet("feeder"), reference_limits("feeder-limits")
    (battery,) = eg.causal_bank(fleet, limits=limits)
    assert eg.worst_mismatch(fleet, battery, horizon=7, limits=limits).q_mw == 0


@pytest.mark.parametrize("bad", [[1e3, 0], [0, -1e3], [np.nan, 0], [0.1], [0, 0, 0], ["a", "b"]])
def test_a_refused_instruction_changes_nothing(bad):
    bank = eg.causal_bank(reference_fleet("diverse-300"), 2)
    controller, twin = bank.controller(), bank.controller()
    assert np.array_equal(controller.step([1, -1]), twin.step([1, -1]))
    with pytest.raises(eg.InstructionError):
        controller.step(bad)
    assert np.array_equal(controller.step([0.5, 0.5]), twin.step([0.5, 0.5]))


def test_a_full_battery_refuses_more():
    bank = eg.causal_bank(reference_fleet("four-arrays"))
    controller = bank.controller()
    for _ in range(5):
        controller.step(controller.bounds_mw()[1])
    assert controller.state_mwh == pytest.approx([bank.batteries[0].capacity_mwh])
    with pytest.raises(eg.InstructionError, match="can give"):
        controller.step(bank.batteries[0].n_plus_mw / 2)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "limited"), [(9, False), (40, True), (3000, False)])
def test_more_batteries_are_never_worse(rows, limited):
    fleet = random_fleet(rows, rows, mixed=True)
    limits = random_limits(0, fleet) if limited else None
    banks = [eg.causal_bank(fleet, size, limits=limits) for size in range(1, 6)]
    assert all(len(bank) <= size for size, bank in enumerate(banks, 1))
    assert np.diff([bank.worth for bank in banks]).min() >= -1e-12
    assert limited or banks[-1].worth > banks[0].worth


def test_a_battery_for_each_row_loses_nothing():
    fleet = reference_fleet("four-arrays")
    capacity = sum(battery.capacity_mwh for battery in eg.causal_bank(fleet, 16))
    assert capacity == pytest.approx(fleet.storage_kwh @ fleet.count / 1e3)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 4])
def test_limits_are_met_better_than_by_even_scaling(size):
    fleet, limits = reference_fleet("feeder"), reference_limits("feeder-limits")
    scaled = eg.causal_bank(fleet, size).scaled_to(limits)
    assert max(stress(scaled, limits, 2_000, 0).values()) < 1e-9
    assert stress(scaled, limits, 2_000, 0, enlarged=1.01)["lines"] > 0
    assert eg.causal_bank(fleet, size, limits=limits).worth > 1.1 * scaled.worth


@pytest.mark.parametrize("criterion", ["n_minus", "n_plus", "capacity"])
def test_the_stepwise_split_always_delivers_the_sbm(criterion):
    fleet = random_fleet(5, 12, mixed=True)
    asked = np.ravel(list(instructions([eg.sbm(fleet, criterion)], 2_000, 0)))
    split = eg.split_stepwise(fleet, asked, criterion=criterion)
    assert max(Rooms(fleet).excesses(split.u_kw, asked).values()) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_no_corner_of_a_batterys_states_and_powers_breaks_a_rating_or_a_line(seed):
    """Leaky rooms at long steps drift most. Qhull finds the corners."""
    rng = np.random.default_rng(seed)
    ranges = {"c_th": (0.3, 4), "half_band_c": (0.3, 2), "setpoint_c": (19, 29)}
    fleet = eg.sample_fleet(9, seed=seed, buses="abc", count=300, ranges=ranges)
    limits, minutes = random_limits(seed, fleet) if seed % 2 else None, rng.choice([10, 30, 60])
    bank = eg.causal_bank(fleet, 1, minutes, limits, weights=rng.uniform(0.05, 1, 3))
    (unit,), rooms = bank.batteries, Rooms(fleet, limits, minutes)
    gamma, delta = unit.coefficients(minutes)
    sides = np.array([[1, 0], [0, 1], [delta, gamma]])
    room = [unit.n_plus_mw, *[unit.capacity_mwh] * 2, unit.n_minus_mw, *[unit.capacity_mwh] * 2]
    corners = HalfspaceIntersection(np.c_[np.r_[sides, -sides], -np.array(room)], np.zeros(2))
    for power, state in corners.intersections:
        u_kw = 1e3 * bank.share * (power + (gamma - rooms.kept) / delta * state) / fleet.count
        found = rooms.excesses(u_kw[None], power)
        assert max(found["rating"], found["lines"], found["tracking"]) < 1e-6
