"""Air conditioners in Egret's hourly unit commitment, for energy and spinning reserve.

It needs `pip install gridx-egret`. An ESBM goes in first, and then a causal bank of ten-minute
steps, whose hourly plan the devices are shown to follow.
"""

import warnings

import numpy as np
import pyomo.environ as pyo
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model

import esbm_grid as eg
from esbm_grid.adapters.pyomo import battery_block

HOURS = 24
BASE_MVA = 100.0
LOAD_MW = 250 + 95 * np.sin(np.pi * (np.arange(HOURS) - 11) / 12)
RESERVE_MW = 45.0


def unit(least_mw, most_mw, per_mwh, start_cost):
    return {
        "generator_type": "thermal",
        "bus": "plant",
        "area": "all",
        "zone": "all",
        "in_service": True,
        "fuel": "gas",
        "p_min": least_mw,
        "p_max": most_mw,
        "ramp_up_60min": most_mw,
        "ramp_down_60min": most_mw,
        "startup_capacity": most_mw,
        "shutdown_capacity": most_mw,
        "min_up_time": 2,
        "min_down_time": 2,
        "initial_status": 8,
        "initial_p_output": least_mw,
        "startup_cost": [(2, start_cost)],
        "p_cost": {
            "data_type": "cost_curve",
            "cost_curve_type": "piecewise",
            "values": [(mw, 300 + per_mwh * mw) for mw in (least_mw, most_mw)],
        },
    }


def commitment_model():
    """Two buses, three units and one zone of reserve. The town's load includes its fleet."""
    load = {"data_type": "time_series", "values": LOAD_MW.tolist()}
    line = {"from_bus": "plant", "to_bus": "town", "branch_type": "line", "in_service": True}
    line |= {"resistance": 0.0, "reactance": 0.1, "charging_susceptance": 0.0}
    line |= dict.fromkeys(("rating_long_term", "rating_short_term", "rating_emergency"), 500.0)
    line |= {"angle_diff_min": -90.0, "angle_diff_max": 90.0}
    elements = {
        "bus": {name: {"base_kv": 138.0, "zone": "all"} for name in ("plant", "town")},
        "branch": {"line": line},
        "load": {"town": {"bus": "town", "in_service": True, "p_load": load}},
        "zone": {"all": {"spinning_reserve_requirement": RESERVE_MW}},
        "generator": {
            "base": unit(80.0, 240.0, 20, 4000),
            "middle": unit(30.0, 120.0, 38, 900),
            "peak": unit(20.0, 80.0, 85, 400),
        },
    }
    system = {
        "baseMVA": BASE_MVA,
        "time_keys": [str(hour) for hour in range(HOURS)],
        "time_period_length_minutes": 60,
        "reference_bus": "plant",
        "reference_bus_angle": 0.0,
    }
    data = ModelData({"system": system, "elements": elements})
    return create_tight_unit_commitment_model(data, network_constraints="btheta_power_flow")


def solved(batteries=None):
    m = commitment_model()
    if batteries is not None:
        m.tcl = battery_block(
            batteries, m.TimePeriods, step_minutes=60, reserve_minutes=10, neutral=True
        )
        # Egret counts in per unit. What the fleet draws is taken from its bus's generation.
        for t in m.TimePeriods:
            m.TransmissionBlock[t].pg["town"].expr -= m.tcl.power[t] / BASE_MVA
            m.ZonalSpinningReserveProvided["zone_all", t].expr += m.tcl.reserve_shed[t] / BASE_MVA
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    return m


def main():
    fleet = eg.example_fleet()
    without = solved().TotalCostObjective()

    # An ESBM is certified for a few steps from rest, so Egret's day is past its certificate.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eg.DataWarning)
        m = solved(eg.esbm(fleet))
    missed_mwh = eg.split_stepwise(fleet, m.tcl).undelivered_mwh
    print(f"ESBM: saves ${without - m.TotalCostObjective():,.0f}, {missed_mwh:.2f} MWh undelivered")

    bank = eg.causal_bank(fleet, batteries=2, step_minutes=10)
    m = solved(bank)
    missed_mwh = bank.follow(m.tcl).undelivered_mwh
    print(f"bank: saves ${without - m.TotalCostObjective():,.0f}, {missed_mwh:.2f} MWh undelivered")
    print(
        f"It holds up to {max(m.tcl.reserve_shed[t]() for t in m.TimePeriods):.1f} MW of reserve."
    )

    generated_mw = [sum(p() for p in m.PowerGenerated[:, t]) * BASE_MVA for t in m.TimePeriods]
    drawn_mw = LOAD_MW + m.tcl.to_frame().sum(axis=1).to_numpy()
    print(f"Generation and load differ by at most {np.abs(generated_mw - drawn_mw).max():.3f} MW.")


if __name__ == "__main__":
    main()
