"""The examples, on the real HELICS and mosaik, each in one process."""

import io
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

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


@pytest.mark.slow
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


def test_an_event_stands_in_mosaik_and_outside_devices_get_commands():
    fleet = eg.sample_fleet(300)
    simulator = FleetSimulator()
    simulator.init("fleets", time_resolution=60)
    simulator.create(1, "Fleet", bank=eg.causal_bank(fleet))
    for time, inputs in ((0, {"fleet-0": {"instruction_mw": {"operator": -0.05}}}), (10, {})):
        simulator.step(time, inputs, 99)
        found = simulator.get_data({"fleet-0": ["delivered_mw"]})
        assert found["fleet-0"]["delivered_mw"] == pytest.approx(-0.05)

    simulator = FleetSimulator()
    simulator.init("drivers", time_resolution=60)
    bank = replace(eg.causal_bank(fleet), switching=eg.Switching())
    simulator.create(1, "Driver", bank=bank)
    given = {"instruction_mw": {"a": -0.1}, "temperature_c": {"b": fleet.setpoint_c.tolist()}}
    assert simulator.step(0, {"fleet-0": given}, 99) == 1
    on = simulator.get_data({"fleet-0": ["on"]})["fleet-0"]["on"]
    assert fleet.p_rated_kw @ on / 1e3 == pytest.approx(bank.baseline_mw - 0.1, abs=0.005)


PARTNER = """
import json, sys, threading
import helics as h, esbm_grid as eg
from esbm_grid.adapters.helics import FleetFederate
broker = h.helicsCreateBroker("inproc", "b", "--federates=2 --loglevel=error")
bank = eg.causal_bank(eg.example_fleet(), weather=[30, 31, 32, 33])
fleet = FleetFederate(bank, core_type="inproc", core_init="--broker=b")
thread = threading.Thread(target=fleet.run)
thread.start()
info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreTypeFromString(info, "inproc")
h.helicsFederateInfoSetCoreName(info, "own")
h.helicsFederateInfoSetCoreInitString(info, "--broker=b")
h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 600)
me = h.helicsCreateValueFederate("operator", info)
order = me.register_global_publication("operator/instruction_mw", "vector", "kW")
load = me.register_subscription("fleet/total_load_mw")
me.enter_executing_mode()
seen = []
for step, kw in enumerate([-10, -1e49, -500, -500, 0]):
    seen.append(load.double - bank.baseline_mw[min(step, 3)])
    h.helicsPublicationPublishVector(order, [kw])
    me.request_time(600 * (step + 1))
me.disconnect()
thread.join()
print(json.dumps(seen))
"""


@pytest.mark.slow
def test_a_periodic_helics_partner_gets_units_sound_values_and_a_release():
    done = subprocess.run(
        [sys.executable, "-c", PARTNER], capture_output=True, text=True, check=True, timeout=120
    )
    assert json.loads(done.stdout) == pytest.approx([0, -0.01, 0, -0.5, 0], abs=1e-9)
    assert "invalid instruction" in done.stderr


SENDER = """
import json, threading, warnings
import helics as h, esbm_grid as eg
from esbm_grid.adapters.helics import FleetFederate
bank = eg.causal_bank(eg.example_fleet())

def outcome(name, kind, unit, value, target="order"):
    broker = h.helicsCreateBroker("inproc", name, "--federates=2 --loglevel=no_print")
    at = {"core_type": "inproc", "core_init": f"--broker={name}"}
    fleet, found = FleetFederate(bank, target, name=f"fleet {name}", **at), []
    def run():
        try:
            found.append(round(fleet.run(2).delivered_mw[0], 9))
        except (eg.InputError, eg.SolveError) as error:
            found.append(f"{type(error).__name__}: {error}")
    (thread := threading.Thread(target=run)).start()
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "inproc")
    h.helicsFederateInfoSetCoreName(info, f"own {name}")
    h.helicsFederateInfoSetCoreInitString(info, at["core_init"])
    me = h.helicsCreateValueFederate("operator", info)
    order = me.register_global_publication("order", kind, unit)
    try:
        me.enter_executing_mode()
        if value is None:
            h.helicsFederateGlobalError(me, 3, "the operator gave up")
        else:
            order.publish(value)
            me.request_time(1200)
    except h.HelicsException:
        pass
    h.helicsFederateDisconnect(me)
    thread.join()
    return found[0]

cases = {
    "text": ("string", "", "-500 kW"),
    "listed": ("string", "kW", "[-500]"),
    "complex": ("complex", "kVA", complex(-500, -300)),
    "hundreds": ("double", "100kW", -5.0),
    "spelled": ("double", "kilowatt", -500.0),
    "lower": ("vector", "mw", [-0.5]),
    "words": ("string", "", "shed a lot"),
    "reactive": ("double", "kVAR", -500.0),
    "energy": ("double", "kWh", -500.0),
    "mistyped": ("double", "kW", -500.0, "odrer"),
    "failed": ("double", "kW", None),
}
with open("found.json", "w") as file:
    json.dump({name: outcome(name, *case) for name, case in cases.items()}, file)
"""


@pytest.mark.slow
def test_helics_values_are_understood_or_refused(tmp_path):
    subprocess.run([sys.executable, "-c", SENDER], check=True, timeout=120, cwd=tmp_path)
    found = json.loads((tmp_path / "found.json").read_text())
    for name in ("text", "listed", "complex", "hundreds", "spelled", "lower"):
        assert found[name] == -0.5, name
    assert "InputError" in found["words"] and "'shed a lot'" in found["words"]
    assert "'kVAR'" in found["reactive"] and "'kWh'" in found["energy"]
    assert "no federate publishes 'odrer'" in found["mistyped"]
    assert found["failed"].startswith("SolveError: the co-simulation ended")


@pytest.mark.slow
def test_outside_devices_are_driven_under_helics_run(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "helics_run", tmp_path / "run")
    tools = Path(sys.executable).parent
    options = {
        "cwd": folder,
        "env": os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"},
    }
    for command in (
        [sys.executable, "houses.py", "prepare"],
        [tools / "helics", "run", "--path", "run.json"],
    ):
        subprocess.run(command, check=True, capture_output=True, timeout=120, **options)
    record = pd.read_csv(folder / "record.csv")
    assert record.delivered_mw[:3].to_numpy() == pytest.approx(-0.06, abs=0.002)
    assert record.metered_share.to_numpy() == pytest.approx(1)
