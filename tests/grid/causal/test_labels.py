"""A label holds only for what was checked, and nothing that it rests on can change."""

import copy
import pickle
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

import esbm_grid as eg
from helpers import Rooms, random_fleet

FLEET = eg.example_fleet()
LOST = {"expected_warning": eg.DataWarning, "match": "lost its certificate"}


def line(most_mw):
    return eg.LineLimits(("head",), FLEET.buses, np.ones((1, 1)), np.zeros(1), np.array([most_mw]))


def announced():
    bank = eg.causal_bank(FLEET, weather=[32, 33, 31] * 2, limits=line(40.0))
    return bank.controller().announce(FLEET.setpoint_c + 0.1)


def arrays_in(record):
    if isinstance(record, np.ndarray):
        yield record
    for part in record if isinstance(record, tuple) else ():
        yield from arrays_in(part)
    for each in fields(record) if is_dataclass(record) else ():
        yield from arrays_in(getattr(record, each.name))


@pytest.mark.parametrize(
    "make", [announced, lambda: eg.causal_bank(FLEET), lambda: eg.homothet(FLEET)]
)
@pytest.mark.parametrize(
    "again", [lambda x: x, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_no_array_can_be_written(make, again):
    made = again(make())
    assert eg.verify(made).passed
    assert {array.flags.writeable for array in arrays_in(made)} == {False}


def test_no_array_is_shared_with_the_caller():
    limits = line(40.0)
    outdoor_c = np.array([32.0, 33, 34])
    bank = eg.causal_bank(FLEET, weather=outdoor_c, limits=limits)
    share = bank.share.copy()
    same = replace(bank, share=share)
    limits.f_max_mw[:] = 1
    outdoor_c[:] = 20
    share[:] = 9
    assert eg.verify(same).passed and same.limits.f_max_mw.item() == 40


def test_an_announcement_is_checked_against_its_own_limits_and_forecast():
    told = announced()
    cooler = eg.causal_bank(FLEET, weather=[27] * 6).forecast
    for edit in ({"limits": line(18.0)}, {"forecast": cooler}):
        with pytest.warns(**LOST):
            assert replace(told, **edit).certificate.kind == "none"
    assert replace(told, limits=line(40.0)).certificate.kind == "causal"


@pytest.mark.parametrize(
    ("weather", "claim"),
    [(None, {"weather_error_c": 3}), (None, {"steps": 36}), ([32] * 4, {"steps": None})],
)
def test_a_label_claims_no_other_steps_or_weather_than_were_checked(weather, claim):
    bank = eg.causal_bank(FLEET, weather=weather)
    units = [replace(unit, certificate=replace(bank.certificate, **claim)) for unit in bank]
    with pytest.warns(**LOST):
        replace(bank, batteries=units, forecast=replace(bank.forecast, error_c=3 * (not weather)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("build", [eg.sbm, eg.homothet, eg.clustered_sbm])
def test_the_sbm_and_its_relatives_are_verified_and_a_larger_one_is_not(build, seed):
    fleet = random_fleet(seed, 7, mixed=True)
    made = build(fleet)
    assert eg.verify(made).passed
    larger = (
        made.scaled(1.02)
        if build is eg.sbm
        else replace(made, batteries=[b.scaled(1.02) for b in made])
    )
    assert not eg.verify(larger).passed


def test_a_lone_battery_that_passes_is_one_that_the_rooms_can_follow():
    battery = replace(eg.sbm(FLEET), fleet=None)
    with pytest.raises(eg.InputError, match="does not know its fleet"):
        eg.verify(battery)
    assert eg.verify(battery, FLEET).passed and not eg.verify(eg.nbm(FLEET), FLEET).passed
    shedding_mw = np.full(40, -battery.capacity_mwh * battery.alpha_per_h)
    assert Rooms(FLEET).mismatches([shedding_mw]) < 1e-7


def test_a_bank_says_what_it_is():
    bank = eg.causal_bank(FLEET)
    assert repr(bank.scaled(1.05)).startswith("Bank of 1 uncertified battery") and not bank.on_off
