"""A user's bank is replayed by its own rule only where that rule is proven."""

from dataclasses import replace

import numpy as np
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.casefile.sites import Site
from esbm_dispatch.studies.proven_banks import proven_for
from esbm_grid.model.weather import as_weather
from weather import real_fleet

pytestmark = pytest.mark.filterwarnings("ignore::esbm_grid.DataWarning")
NOON = eg.read_weather("greensboro", 60, "07-09 11:00", steps=6)


def head_line(fleet, **changes):
    line = eg.LineLimits(("head",), fleet.buses, np.ones((1, len(fleet.buses))), [0], [900])
    return replace(line, **changes)


@pytest.mark.parametrize(
    ("weather", "walls_start_c", "proven"),
    [
        (NOON, None, True),
        (NOON[:3], None, True),
        (NOON.assign(temperature_c=NOON.temperature_c + 1), None, False),
        (NOON.assign(ghi_w_m2=0.0), None, False),
        (NOON[["temperature_c"]], None, False),
        (NOON.shift(freq="6h"), None, False),
        (NOON, 15.0, False),
    ],
    ids=["same", "shorter", "warmer", "dark", "no sun", "later", "cold walls"],
)
def test_all_that_the_devices_feel_of_the_weather_must_agree(weather, walls_start_c, proven):
    fleet = real_fleet(0, ["walls"], rows=8)
    bank = eg.causal_bank(fleet, 1, 60, weather=NOON)
    real = replace(as_weather(weather, 60), walls_start_c=walls_start_c)
    assert proven_for(bank, Site("town", 0, fleet, None, real)) == proven


@pytest.mark.slow
@pytest.mark.parametrize("weather", [None, NOON], ids=["steady", "weather"])
@pytest.mark.parametrize(
    ("changes", "proven"),
    [
        ({}, True),
        ({"f_max_mw": [800]}, True),
        ({"lines": ("other name",)}, True),
        ({"f_max_mw": [1000]}, False),
        ({"f_min_mw": [-1]}, False),
        ({"factors": [[0.5]]}, False),
        (None, False),
    ],
    ids=str,
)
def test_the_banks_lines_must_lie_within_the_sites(weather, changes, proven):
    fleet = eg.sample_fleet(5, buses=["a"])
    own = None if changes is None else head_line(fleet, **changes)
    bank = eg.causal_bank(fleet, 1, 60, own, weather=weather)
    real = None if weather is None else as_weather(weather, 60)
    assert proven_for(bank, Site("town", 0, fleet, head_line(fleet), real)) == proven


def test_a_bank_for_wider_lines_shows_what_the_real_ones_cannot_deliver():
    def wider(fleet, step_minutes, limits):
        loose = replace(limits, f_min_mw=limits.f_min_mw - 50, f_max_mw=limits.f_max_mw + 50)
        return eg.causal_bank(fleet, 1, step_minutes, loose)

    models = [ed.Model("wider", wider)]
    results = ed.run_case("feeder-33", {"time.steps": 36}, models=models)
    assert results.table.undelivered_mwh["wider"] > 0.01
    assert "certificate does not hold" in " ".join(results.summary["warnings"])
    assert results.table.certificate["wider"].endswith("and not in this case.")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["feeder-33", "hot-day", "cold-morning"])
def test_our_own_banks_are_proven_for_their_sites(case):
    """`hot-day` also has one for the mean temperature, whose label says so."""
    settings = {"time.steps": 6}
    kinds = [model.name for model in ed.load_case(case).models if model.kind == "causal"]
    labels = ed.run_case(case, settings, models=kinds).table.certificate
    assert len(labels) and not labels.str.contains("not in this case").any()
