"""The examples, on the real HELICS and mosaik, each in one process."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import esbm_grid as eg
from esbm_grid.adapters.mosaik import FleetSimulator
from esbm_grid.banks.simulated_fleet import SimulatedFleet
from helpers import ROOT


def example(name):
    command = [sys.executable, ROOT / "examples" / f"{name}_feeder.py"]
    printed = subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=180
    ).stdout
    return pd.read_csv(io.StringIO(printed), index_col="step")


def test_instructions_go_in_devices_respond_and_the_feeder_feels_it():
    helics, mosaik = example("helics"), example("mosaik")
    pd.testing.assert_frame_equal(helics, mosaik, check_like=True)
    missed = (helics.instructed_mw - helics.delivered_mw).to_numpy()
    assert np.abs(missed).sum() < 0.02 * helics.instructed_mw.abs().sum()
    assert helics.undelivered_mw.to_numpy() == pytest.approx(missed, abs=2e-4)
    assert (helics.supply_mw - helics.fleet_mw - 3.715 / 2).between(0.03, 0.2).all()  # the losses
    assert helics.lowest_voltage_pu.corr(helics.instructed_mw) < -0.95


def test_a_total_is_shared_and_too_much_is_reported():
    bank = eg.causal_bank(eg.example_fleet(), 3)
    plant = SimulatedFleet(bank)
    assert plant.step(-2).load_mw.sum() == pytest.approx(bank.baseline_mw - 2)
    most, response = plant.bounds_mw()[1].sum(), plant.step(99)
    assert (response.delivered_mw, response.undelivered_mw) == pytest.approx((most, 99 - most))


def test_a_step_that_mosaik_cannot_count_is_refused():
    simulator = FleetSimulator()
    simulator.init("fleets", time_resolution=900)
    with pytest.raises(eg.InputError, match="whole number"):
        simulator.create(1, "Fleet", bank=eg.causal_bank(eg.example_fleet()))
