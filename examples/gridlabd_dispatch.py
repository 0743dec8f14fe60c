"""The rolling dispatch on IEEE 14, in closed loop with GridLAB-D houses at bus 6.

A street of houses is logged, fitted and scaled up. It then follows the letter's ESBM for a day, and
in a second run its own announcements. Run it as: python examples/gridlabd_dispatch.py
"""

import sys
import tempfile
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from street import write_street

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.adapters.gridlabd import GridLabHouses

STREETS_MW = 15  # the mean load of all the streets that the simulated one stands for
DAY = pd.Timestamp("2001-07-12")
LOCKS = eg.Switching(5, 5, 60, tolerance=0.03)
STEP = 10  # minutes, and so ticks
HOUR = 6  # steps


def street(folder, count, days_before):
    start = DAY - pd.Timedelta(days=days_before, minutes=1)
    return GridLabHouses(write_street(folder, count, 1, start, DAY + pd.Timedelta(days=2)))


class Plant:
    """Takes the dispatch's instructions, and answers with what the houses really drew."""

    def __init__(self, houses, fleet, driver, scale):
        self.houses = houses
        self.driver = driver
        self.scale = scale
        self.fitted = np.isin(houses.names, fleet.ids)
        self.metered_kw = None

    def readings_c(self):
        return self.houses.temperature_c[self.fitted].round(1)

    def __call__(self, instructions_mw):
        on = np.zeros(len(self.fitted), dtype=bool)
        for _ in range(STEP):
            on[self.fitted] = self.driver.tick(instructions_mw / self.scale, self.readings_c())
            self.driver.meter(self.houses.tick(on, released=~self.fitted)[self.fitted])
        delivered_mw = self.driver.record().delivered_mw.to_numpy()[-1:]
        return self.scale * delivered_mw, self.scale * self.driver.states.state


def part_of(system, steps, baseline_mw, generators):
    """Some steps of the letter's system, with the streets' baseline at bus 6."""
    by_bus_mw = np.zeros((len(baseline_mw), len(system.network.buses)))
    by_bus_mw[:, system.network.bus(6)] = baseline_mw
    farms = [replace(farm, available_mw=farm.available_mw[steps]) for farm in system.farms]
    load_mw = system.spread_mw[steps] + baseline_mw
    changes = {"load_mw": load_mw, "baseline_mw": by_bus_mw, "generators": generators}
    return replace(system, farms=farms, lookahead=HOUR, **changes)


def with_the_esbm(system, plant, battery, baseline_mw):
    """The wind used in each step."""
    day = part_of(system, slice(None), plant.scale * baseline_mw, system.generators)
    storage = ed.Storage("streets", system.network.bus(6), [battery.scaled(plant.scale)])
    return ed.dispatch(day, [storage], plant=plant).wind_mw


def with_announcements(system, plant):
    """Each step plans the next hour on a fresh announcement, and carries out its first step."""
    generators = system.generators
    for first in range(system.steps):
        ahead = plant.driver.announce(plant.readings_c())
        steps = slice(first, first + ahead.steps)
        hour = part_of(system, steps, plant.scale * ahead.baseline_mw, generators)
        batteries = [battery.scaled(plant.scale) for battery in ahead]
        schedule = ed.dispatch(hour, [ed.Storage("streets", system.network.bus(6), batteries)])
        plant(schedule.battery_mw[0])
        outputs_mw = zip(generators, schedule.generation_mw[0], strict=True)
        generators = [replace(unit, initial_mw=output_mw) for unit, output_mw in outputs_mw]
        yield schedule.wind_mw[0]


def figures(system, wind_used_mw, plant):
    driver = plant.driver
    return {
        "wind_utilization": np.sum(wind_used_mw) / system.wind_mw.sum(),
        "instructed_mwh": plant.scale * driver.instructed_mwh,
        "undelivered_mwh": plant.scale * driver.undelivered_mwh,
    }


def main(count=100, logged_days=7):
    system = ed.check_case("letter").system
    forecast = eg.read_weather("greensboro", STEP, f"{DAY:%m-%d}")
    table = {}
    with tempfile.TemporaryDirectory() as folder:
        with street(folder, count, logged_days) as houses:
            logs = houses.log(logged_days).drop(columns=["outdoor_c", "ghi_w_m2"])
        fit = eg.fit_fleet(logs.round({"indoor_c": 1}), half_band_c=1.5, weather="greensboro")
        fleet = fit.fleet
        bank = eg.causal_bank(
            fleet, weather=forecast, switching=LOCKS, history=fit, announce_steps=HOUR
        )
        scale = STREETS_MW / bank.baseline_mw.mean()
        esbm = eg.esbm(bank.forecast.averaged(fleet))
        drivers = {
            "ESBM": eg.Driver(fleet, [esbm], LOCKS, STEP, weather=bank.forecast.weather),
            "announcements": bank.driver(),
        }
        for name, driver in drivers.items():
            with street(folder, count, 0.5) as houses:
                houses.log(0.5)  # under their own thermostats until midnight
                plant = Plant(houses, fleet, driver, scale)
                if name == "ESBM":
                    wind_used_mw = with_the_esbm(system, plant, esbm, bank.baseline_mw)
                else:
                    wind_used_mw = list(with_announcements(system, plant))
            table[name] = figures(system, wind_used_mw, plant)
    return pd.DataFrame(table).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", eg.DataWarning)
    print(main(*map(int, sys.argv[1:])).round(3).to_csv(index_label="model"), end="")
