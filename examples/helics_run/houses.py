"""A federate with houses of its own, which takes its commands from esbm-grid's.

In this folder, run: python houses.py prepare && helics run --path run.json
"""

import sys

import helics as h
import numpy as np

import esbm_grid as eg

FLEET = eg.sample_fleet(300)
TICK_S = 60
TICKS = 60
SHED_KW = 60


def simulate():
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreInitString(info, "--broker_address=tcp://127.0.0.1:23504 --local")
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    me = h.helicsCreateValueFederate("houses", info)
    instruction = me.register_global_publication("houses/instruction_kw", "double", "kW")
    readings = me.register_global_publication("houses/temperature_c", "vector", "degC")
    meters = me.register_global_publication("houses/power_kw", "vector", "kW")
    commands = me.register_subscription("fleet/on")
    me.enter_executing_mode()

    instruction.publish(float(-SHED_KW))
    indoor_c = FLEET.setpoint_c + FLEET.half_band_c * np.linspace(-0.9, 0.9, len(FLEET))
    kept = np.exp(-FLEET.rate_per_h * TICK_S / 3600)
    for tick in range(TICKS):
        # Readings go out at a tick's start, and the commands are there two seconds later.
        h.helicsPublicationPublishVector(readings, indoor_c.tolist())
        me.request_time(tick * TICK_S + 2)
        power_kw = FLEET.p_rated_kw * np.array(commands.vector)
        settling_c = FLEET.ambient_c - FLEET.r_th * FLEET.cop * power_kw
        indoor_c = settling_c + kept * (indoor_c - settling_c)
        h.helicsPublicationPublishVector(meters, power_kw.tolist())
        me.request_time((tick + 1) * TICK_S)
    me.disconnect()


if __name__ == "__main__":
    if sys.argv[1:] == ["prepare"]:
        eg.save(eg.causal_bank(FLEET, switching=eg.Switching(tolerance=0.03)), "bank.json")
    else:
        simulate()
