"""Weather banks that are sized in blocks. Here a block has a few rows, in place of thousands."""

import numpy as np
import pytest

import esbm_grid as eg
from esbm_grid.base.lockstep import in_lockstep, pooled, sum_of_blocks
from esbm_grid.design.weather import rows as weather_rows
from esbm_grid.model.bounds import bounds_of
from weather import WeatherRooms, exact_breach, mixed_fleet, real_fleet, worst_breach

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
ALL = ["mass", "cop", "walls", "backup"]


@pytest.fixture
def in_blocks(monkeypatch):
    """`causal_bank` with blocks of 8 rows. The tanks' blocks have one mass and a steady COP."""

    def build(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(weather_rows, "BLOCK_ROWS", 8)
            return eg.causal_bank(*arguments, **options)

    return build


def lines_for(fleet):
    factors = np.array([[1, 1, 1], [0, 1, -0.5]])
    reach = np.abs(factors) @ fleet.by_bus_mw(fleet.p_rated_kw)
    return eg.LineLimits(("head", "tie"), fleet.buses, factors, -0.1 * reach, [0.4, 0.15] * reach)


def limits_of(bank):
    bounds = bounds_of(bank, bank.step_minutes, bank.steps)
    return np.array([bounds.up, bounds.down, bounds.low, bounds.high])


@pytest.mark.slow
@pytest.mark.parametrize("columns", [[], ["cop"], ["mass"], ALL], ids="+".join)
@pytest.mark.parametrize(("batteries", "error_c", "lines"), [(1, 0, 0), (4, 1, 0), (3, 0.5, 1)])
def test_blocks_keep_the_promise_and_lose_nothing(in_blocks, columns, batteries, error_c, lines):
    fleet = real_fleet(batteries, columns)
    weather = eg.read_weather("greensboro", 30, "07-09 05:00", steps=37)
    given = (fleet, batteries, 30, lines_for(fleet) if lines else None)
    bank = in_blocks(*given, weather=weather, weather_error_c=error_c)
    breach, moved = worst_breach(bank, weather, np.random.default_rng(0), error_c=error_c)
    assert breach <= 1e-6 < 1 < moved

    at_once = eg.causal_bank(*given, weather=weather, weather_error_c=error_c)
    assert bank.group.tolist() == at_once.group.tolist()
    assert bank.worth == pytest.approx(at_once.worth, rel=0.005)


@pytest.mark.parametrize("columns", [[], ALL], ids="+".join)
def test_no_admissible_instruction_at_all_breaks_a_band(in_blocks, columns):
    weather = eg.read_weather("greensboro", 60, "07-20 06:00", steps=18)
    bank = in_blocks(real_fleet(1, columns, rows=12), 1, 60, weather=weather)
    assert bank.worth > 0 and exact_breach(bank, weather) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 6, 13, 14])
def test_the_period_may_end_anywhere_in_a_window(in_blocks, steps):
    fleet = mixed_fleet(2)
    weather = eg.read_weather("greensboro", 60, "07-09 10:00", steps=steps)
    bank = in_blocks(fleet, 2, 60, weather=weather)
    at_once = eg.causal_bank(fleet, 2, 60, weather=weather)
    assert bank.worth > 0 and limits_of(bank) == pytest.approx(limits_of(at_once), abs=1e-6)


def test_a_season_may_begin_in_one_block_alone(in_blocks):
    table = eg.sample_fleet(20, count=100).to_frame()
    fleet = eg.read_fleet(table.assign(setpoint_c=[40] * 17 + [20] * 3))
    weather = eg.read_weather("greensboro", 60, "07-09")
    weather["temperature_c"] = [10] * 8 + [30] * 8 + [10] * 8
    bank = in_blocks(fleet, 1, 60, weather=weather)
    breach, moved = worst_breach(bank, weather, np.random.default_rng(0))
    assert breach <= 1e-6 < 0.1 < moved


def test_each_days_bank_takes_over_from_the_last(in_blocks):
    fleet, rng = real_fleet(3, ["cop"]), np.random.default_rng(3)
    rooms = WeatherRooms(fleet, 60)
    rating = fleet.by_bus_mw(fleet.p_rated_kw).sum()
    head = eg.LineLimits(("head",), fleet.buses, [[1, 1, 1]], [0], [0.7 * rating])
    last = None
    for day in ("07-08", "07-09"):
        weather = eg.read_weather("greensboro", 60, day, steps=36)
        bank = in_blocks(fleet, 3, 60, head, weather=weather, start=last)
        at_once = eg.causal_bank(fleet, 3, 60, head, weather=weather, start=last)
        assert bank.baseline_mw == pytest.approx(at_once.baseline_mw)
        last = bank.controller()
        assert worst_breach(bank, weather[:24], rng, rooms, 0, last)[0] <= 1e-6
    assert bank.forecast.inherited.recovery_kw.any()


def test_measured_temperatures_on_a_day_when_clocks_change(in_blocks, tmp_path):
    fleet = real_fleet(4, ALL)
    weather = eg.read_weather("greensboro", 60, "2026-03-08", timezone="America/New_York")
    options = {"weather": weather, "weather_error_c": 0.5, "start": fleet.setpoint_c - 0.1}
    bank = in_blocks(fleet, 2, 60, lines_for(fleet), **options)
    at_once = eg.causal_bank(fleet, 2, 60, lines_for(fleet), **options)
    assert bank.steps == 23 and bank.worth == pytest.approx(at_once.worth, rel=0.005)
    eg.save(bank, tmp_path / "bank.json")
    assert np.array_equal(eg.load(tmp_path / "bank.json").carry, bank.carry)


@pytest.mark.slow
def test_switching_offers_and_announcements_are_those_of_one_block(monkeypatch):
    fleet = eg.sample_fleet(20, count=15)
    weather = eg.read_weather("greensboro", 10, "07-09 12:00", steps=12)

    def figures():
        tested = eg.causal_bank(fleet, 2, weather=weather, switching=eg.Switching(tolerance=0.05))
        found = eg.offer(fleet, weather=weather, prices=[20] * 6 + [90] * 6, batteries=2)
        controller = found.bank.controller()
        controller.step(controller.bounds_mw()[0])
        ahead = controller.announce(controller.temperature_c + 0.05)
        return [tested.worth, found.saving, *ahead.to_frame().sum()]

    at_once = figures()
    monkeypatch.setattr(weather_rows, "BLOCK_ROWS", 8)
    assert min(at_once[:2]) > 0 and figures() == pytest.approx(at_once, rel=1e-6)


def test_a_fleet_past_the_ceiling_is_refused_before_any_block_is_built():
    weather = eg.read_weather("greensboro", 10, "07-01", days=30)
    with pytest.raises(eg.InputError, match="70,000 rows over 4,320 steps"):
        eg.causal_bank(eg.sample_fleet(70_000), weather=weather)


def test_blocks_that_do_not_await_alike_are_an_error_and_not_a_wrong_sum():
    async def block(rounds):
        return [await sum_of_blocks(rounds) for _ in range(rounds)]

    assert in_lockstep([block(2), block(2), block(2)]) == [[6, 6]] * 3
    with pytest.raises(RuntimeError, match="still wait"):
        in_lockstep([block(1), block(2)])


def test_what_the_blocks_pool_is_worked_out_once():
    calls = []

    async def block(part):
        return await pooled(part, lambda parts: calls.append(parts) or max(parts))

    assert in_lockstep([block(1), block(5)]) == [5, 5] and calls == [[1, 5]]
