"""Writes a GridLAB-D model of a street of varied, air-conditioned houses at Greensboro.

Each has two thermal masses, sun through its windows, and appliances with a daily pattern.
"""

import shutil
from pathlib import Path

import numpy as np
import pvlib

GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
_HEAD = """
#set randomseed=1
clock {{ timezone EST5; starttime '{start}'; stoptime '{stop}'; }}
module climate;
module residential {{ implicit_enduses NONE; }}
schedule appliances {{
  * 0-5 * * * 0.45; * 6-8 * * * 1.1; * 9-16 * * * 0.8; * 17-21 * * * 1.6; * 22-23 * * * 0.9;
}}
object climate {{ name outside; tmyfile "site.tmy3"; interpolate LINEAR; }}
"""
_HOUSE = """
object house {{
  name house{number}; floor_area {area:.0f}; number_of_stories {stories};
  thermal_integrity_level {integrity}; window_wall_ratio {windows:.3f};
  total_thermal_mass_per_floor_area {mass:.2f}; cooling_system_type ELECTRIC; cooling_COP {cop:.2f};
  over_sizing_factor {oversize:.2f}; cooling_design_temperature 95; heating_system_type NONE;
  cooling_setpoint {setpoint:.2f}; heating_setpoint 50; thermostat_deadband {deadband:.2f};
  air_temperature {setpoint:.2f}; mass_temperature {setpoint:.2f};
  object ZIPload {{
    base_power appliances*{appliances:.2f}; schedule_skew {skew:.0f}; heatgain_fraction 0.9;
    power_fraction 1; power_pf 1;
  }};
}}
"""


def _house(number, rng):
    return {
        "number": number,
        "area": rng.uniform(1200, 3000),
        "stories": rng.integers(1, 3),
        "integrity": rng.choice(["BELOW_NORMAL", "NORMAL", "ABOVE_NORMAL", "GOOD"]),
        "windows": rng.uniform(0.1, 0.2),
        "mass": rng.uniform(2, 4),
        "cop": rng.uniform(3, 4.2),
        "oversize": rng.uniform(0, 0.3),
        "setpoint": rng.uniform(71, 78),
        "deadband": rng.uniform(2, 3),
        "appliances": rng.uniform(0.4, 1.2),
        "skew": rng.uniform(-5400, 5400),
    }


def write_street(folder, count, seed, start, stop):
    """Write street.glm and its weather into `folder`, and return the model's path."""
    rng = np.random.default_rng(seed)
    houses = [_HOUSE.format(**_house(number, rng)) for number in range(count)]
    model = Path(folder) / "street.glm"
    model.write_text(_HEAD.format(start=start, stop=stop) + "".join(houses))
    shutil.copy(GREENSBORO, model.with_name("site.tmy3"))
    return model
