"""Logs GridLAB-D houses, fits them, builds a bank and drives them on a day that the fit never saw.

The product gets logs, the weather file and each minute's readings, and never the simulator's
parameters. What is undelivered is measured from the simulator's power, around the baseline that
the bank announced beforehand.
"""

import argparse
import json
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

import esbm_grid as eg
from esbm_grid.banks.trials import CHANCES, shrunk
from esbm_grid.model.states import bang_bang
from esbm_grid.model.thermostats import averaged

from .gridlabd_houses import Houses
from .measure import Row

HALF_BAND_C, STEP, LOG_STEP = 1.5, 10, 5  # the steps are in minutes
LOCKS = eg.Switching(min_on_minutes=5, min_off_minutes=5, tick_seconds=60, tolerance=0.03)
PARAMETER_ERROR = 0.3
#: The share of the continuous bank's energy that is offered at most. The bank's own trials know
#: nothing of second thermal masses or of errors in the baseline, so the rest is kept for those.
OFFERED = 0.405
DAY, OTHER_DAYS = "07-20", ("07-09", "08-12", "06-24", "08-28")
UNSEEN_SEEDS = (201, 202, 203)  # the settings and the day were chosen on seeds below 200
_DAY = 1440


@dataclass(frozen=True)
class Run:
    """Minutes × houses: the kW in each minute, and the °C above the set point at its start."""

    power_kw: np.ndarray
    offset_c: np.ndarray

    def step_mw(self):
        return self.power_kw.sum(axis=1).reshape(-1, STEP).mean(axis=1) / 1e3

    def figures(self):
        """Comfort and wear, for each house and day."""
        on = self.power_kw > 0.1
        return {
            "too_warm_ch": float(
                np.maximum(self.offset_c - HALF_BAND_C, 0).sum(axis=0).mean() / 60
            ),
            "too_cool_ch": float(
                np.maximum(-self.offset_c - HALF_BAND_C, 0).sum(axis=0).mean() / 60
            ),
            "starts_a_day": float((on[1:] & ~on[:-1]).sum(axis=0).mean()),
        }


class Experiment:
    """The houses of one seed, and all that the product has learnt about them."""

    def __init__(self, seed, count, day, logged_days):
        self.seed, self.count = seed, count
        self.day = pd.Timestamp(f"2001-{day}")
        first = self.day - pd.Timedelta(days=logged_days)
        with self._houses(first) as houses:
            left_alone = self._minutes(houses, (logged_days + 1) * _DAY)
            self.names, self.setpoint_c = houses.names, houses.setpoint_c
        self.fit = eg.fit_fleet(self._logs(left_alone, first, logged_days), half_band_c=HALF_BAND_C)
        self.fitted = np.isin(self.names, self.fit.fleet.ids)
        self.twin = self._of_fitted(Run(left_alone.power_kw[-_DAY:], left_alone.offset_c[-_DAY:]))
        self.weather = eg.read_weather("greensboro", STEP, day)

    def _houses(self, first):
        return Houses(
            self.count, self.seed, first - pd.Timedelta(minutes=1), self.day + pd.Timedelta(days=2)
        )

    @staticmethod
    def _minutes(houses, count):
        rows = [(houses.minute(), houses.temperature_c() - houses.setpoint_c) for _ in range(count)]
        return Run(*np.swapaxes(rows, 0, 1))

    def _of_fitted(self, run):
        return Run(run.power_kw[:, self.fitted], run.offset_c[:, self.fitted])

    def _logs(self, run, first, days):
        weather = eg.read_weather("greensboro", LOG_STEP, f"{first:%m-%d}", days)
        rows = len(weather)
        columns = {
            "indoor_c": (run.offset_c[::LOG_STEP][:rows] + self.setpoint_c).round(1),
            "power_kw": run.power_kw.reshape(-1, LOG_STEP, self.count).mean(axis=1)[:rows],
            "setpoint_c": np.tile(self.setpoint_c, rows),
            "outdoor_c": weather.temperature_c.repeat(self.count),
            "ghi_w_m2": weather.ghi_w_m2.repeat(self.count),
            "time": weather.index.repeat(self.count),
            "id": self.names * rows,
        }
        return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})

    def drive(self, bank, batteries, chance):
        """A day of instructions that jump between the bounds, after a day under the thermostats."""
        asked = bang_bang(batteries, STEP, _DAY // STEP, chance, self.seed)
        driver = eg.Driver(bank.fleet, batteries, LOCKS, STEP, weather=bank.forecast.weather)
        on, rows, metered = np.zeros(self.count, dtype=bool), [], None
        with self._houses(self.day - pd.Timedelta(days=1)) as houses:
            for _ in range(_DAY):
                houses.minute()
            reading = houses.temperature_c()
            for minute in range(_DAY):
                on[self.fitted] = driver.tick(
                    asked[minute // STEP], reading[self.fitted].round(1), metered_kw=metered
                )
                houses.command(on)
                power, reading = houses.minute(), houses.temperature_c()
                metered = power[self.fitted]
                rows.append((power, reading - self.setpoint_c))
        run, total = self._of_fitted(Run(*np.swapaxes(rows, 0, 1))), asked.sum(axis=1)
        missed = np.abs(run.step_mw() - bank.baseline_mw - total).sum()
        return {"undelivered_share": float(missed / np.abs(total).sum()), **run.figures()}


def judged(seed=0, count=100, day=DAY, logged_days=7, compare=True, chances=CHANCES):
    """The figures of one seed. Each battery's are those of its worst pace of instructions."""
    trial = Experiment(seed, count, day, logged_days)
    fleet, forecast = trial.fit.fleet, {"step_minutes": STEP, "weather": trial.weather}
    whole = eg.causal_bank(fleet, **forecast)
    bank = eg.causal_bank(fleet, **forecast, switching=LOCKS, parameter_error=PARAMETER_ERROR)

    def size_of(batteries):
        return sum(unit.means()[2] for unit in batteries) / whole.batteries[0].means()[2]

    def outcome(name, batteries):
        print(f"seed {seed}: driving the {name}", file=sys.stderr)
        size = size_of(batteries)
        if not size:
            raise SystemExit(
                f"the {name} is empty, so there is nothing to drive. Give more houses."
            )
        runs = [trial.drive(bank, batteries, chance) for chance in chances]
        shares = [run["undelivered_share"] for run in runs]
        by_pace = dict(zip(map(str, chances), shares, strict=True))
        return runs[np.argmax(shares)] | {"capacity_share": size, "by_chance_of_turning": by_pace}

    goal = energy = min(OFFERED, size_of(bank.batteries))
    for _ in range(3 if goal else 0):
        energy *= goal / size_of(shrunk(whole, energy, eg.Certificate()))
    offered = shrunk(whole, energy, eg.Certificate())
    steady, twin_mw = averaged(fleet, bank.forecast.weather), trial.twin.step_mw()
    others = {"SBM": [eg.sbm(steady)], "ESBM": [eg.esbm(steady)], "NBM": [eg.nbm(steady)]}
    others["tested bank"] = bank.batteries
    return {
        "seed": seed,
        "houses": count,
        "houses_fitted": len(fleet),
        **outcome("offered battery", offered),
        "baseline_error_share": float(np.abs(bank.baseline_mw - twin_mw).sum() / twin_mw.sum()),
        "baseline_bias_share": float(bank.baseline_mw.sum() / twin_mw.sum() - 1),
        "thermostats": trial.twin.figures(),
        **{name: outcome(name, batteries) for name, batteries in others.items() if compare},
    }


def unseen_seeds():
    """The rows of the benchmarks' table."""
    found = [judged(seed) for seed in UNSEEN_SEEDS]

    def each(key, form, part=None):
        return ", ".join(format((one[part] if part else one)[key], form) for one in found)

    met = all(one["undelivered_share"] <= 0.03 and one["capacity_share"] >= 0.4 for one in found)
    for name in (None, "tested bank", "SBM", "ESBM", "NBM"):
        yield Row(
            f"100 GridLAB-D houses, {name or 'as offered'}",
            f"undelivered: {each('undelivered_share', '.1%', name)}",
            f"capacity share: {each('capacity_share', '.0%', name)}",
            "", *(() if name else ("3% at 40%", met)),
        )  # fmt: skip
    yield Row(
        "Their baseline",
        f"error: {each('baseline_error_share', '.0%')}",
        f"bias: {each('baseline_bias_share', '+.1%')}",
    )
    for work, key, form in (
        ("°C·h above the band", "too_warm_ch", ".2f"),
        ("°C·h below the band", "too_cool_ch", ".2f"),
        ("Starts a day", "starts_a_day", ".0f"),
    ):
        yield Row(work, each(key, form), f"thermostats: {each(key, form, 'thermostats')}")
    found = [judged(UNSEEN_SEEDS[0], day=day, compare=False) for day in OTHER_DAYS]
    yield Row(
        f"As offered on {', '.join(OTHER_DAYS)}",
        f"undelivered: {each('undelivered_share', '.1%')}",
        f"capacity share: {each('capacity_share', '.0%')}",
    )  # fmt: skip


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.houses", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the houses and the instructions")
    parser.add_argument("--houses", type=int, default=100)
    parser.add_argument("--day", default=DAY, help="the day to drive them, as MM-DD")
    parser.add_argument("--json", action="store_true", help="print one JSON object only")
    given = parser.parse_args()
    found = judged(given.seed, given.houses, given.day)
    print(
        json.dumps(found, indent=2)
        if given.json
        else pd.json_normalize(found).T.to_string(header=False)
    )


if __name__ == "__main__":
    main()
