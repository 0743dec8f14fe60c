"""Logs GridLAB-D houses, fits them, and drives them by announcements on a day the fit never saw.

The product gets logs, a forecast, and each minute's readings and meters, through its public
functions. All that is judged is measured from the simulator's own power and temperatures.
"""

import argparse
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import esbm_grid as eg
from esbm_grid.adapters.gridlabd import GridLabHouses
from examples.street import write_street

from .measure import ROOT, Row

HALF_BAND_C = 1.5
STEP = 10  # minutes
ANNOUNCE_STEPS = 6
LOCKS = eg.Switching(min_on_minutes=5, min_off_minutes=5, tick_seconds=60, tolerance=0.03)
CHANCES = (0.5, 0.15, 0.03)  # that the instruction changes sides in a step
EDGE_C = 1.0  # by which the edge rule and the plain rule move their set points

#: Each judged day, its street's seed, and by how many °C the forecast is too warm. The product's
#: constants were chosen on other days, and on seeds below 200.
JUDGED = (
    ("06-05", 301, 0.0),
    ("06-20", 302, 1.0),
    ("07-05", 303, -1.0),
    ("07-20", 304, 0.0),
    ("08-05", 305, 1.0),
    ("08-20", 306, -1.0),
    ("06-12", 511, -1.0),
    ("06-27", 512, 0.0),
    ("07-13", 513, 1.0),
    ("07-28", 514, -1.0),
    ("08-12", 515, 0.0),
    ("08-28", 516, 1.0),
)
PRICES = ROOT / "tests" / "reference" / "prices.csv"
_DAY = 1440
_STEPS = _DAY // STEP
_WARM_UP = 720  # minutes under the thermostats before each driven day


@dataclass(frozen=True)
class Run:
    """Minutes × houses: the kW in each minute, and the °C above the set point."""

    power_kw: np.ndarray
    offset_c: np.ndarray

    @property
    def step_mw(self):
        return self.power_kw.sum(axis=1).reshape(-1, STEP).mean(axis=1) / 1e3

    def figures(self):
        """Comfort and wear, for each house and day."""
        on = self.power_kw > 0.1
        outside_ch = [np.maximum(side * self.offset_c - HALF_BAND_C, 0) / 60 for side in (1, -1)]
        return {
            "too_warm_ch": float(outside_ch[0].sum(axis=0).mean()),
            "too_cool_ch": float(outside_ch[1].sum(axis=0).mean()),
            "starts_a_day": float((on[1:] & ~on[:-1]).sum(axis=0).mean()),
        }


def sides_of(seed, chance, steps):
    """+1 or −1 for each step, turning with that `chance`."""
    rng = np.random.default_rng([seed, round(100 * chance)])
    return 1 - 2 * ((rng.integers(2) + np.cumsum(rng.random(steps) < chance)) % 2)


class Following:
    """A bank's driver, which announces each hour and follows `instruct(step, least, most)`."""

    def __init__(self, bank, instruct):
        self._driver = bank.driver()
        self._instruct = instruct
        self.announced_mw = []
        self.instructed_mw = []

    def command(self, minute, reading_c, metered_kw):
        driver = self._driver
        if minute % (STEP * ANNOUNCE_STEPS) == 0:
            self.announced_mw.extend(driver.announce(reading_c).baseline_mw)
        if minute % STEP == 0:
            self.instructed_mw.append(self._instruct(minute // STEP, *driver.bounds_mw()))
        return driver.tick(self.instructed_mw[-1], reading_c, metered_kw=metered_kw)

    def undelivered(self, step_mw):
        """The share that the simulator's own power, `step_mw`, misses."""
        total_mw = np.sum(self.instructed_mw, axis=1)
        missed_mw = np.abs(step_mw - self.announced_mw - total_mw).sum()
        return float(missed_mw / np.abs(total_mw).sum()) if total_mw.any() else np.nan


class Street:
    """The houses of one seed, and all that the product has learnt about them."""

    def __init__(self, seed, count, day, error_c, logged_days=7):
        self.seed = seed
        self.count = count
        self.day = pd.Timestamp(f"2001-{day}")
        with self._houses(logged_days * _DAY) as houses:
            logs = houses.log(logged_days).round({"indoor_c": 1})
            self.names = houses.names
            self.setpoint_c = houses.setpoint_c
        # The fit and the forecast take the weather from one source, as a user's would.
        logs = logs.drop(columns=["outdoor_c", "ghi_w_m2"])
        self.fit = eg.fit_fleet(logs, half_band_c=HALF_BAND_C, weather="greensboro")
        self.fitted = np.isin(self.names, self.fit.fleet.ids)
        self.forecast = eg.read_weather("greensboro", STEP, day)
        self.forecast["temperature_c"] += error_c

    @cached_property
    def bank(self):
        return eg.causal_bank(
            self.fit.fleet,
            step_minutes=STEP,
            weather=self.forecast,
            switching=LOCKS,
            history=self.fit,
            announce_steps=ANNOUNCE_STEPS,
        )

    @contextmanager
    def _houses(self, minutes_before):
        start = self.day - pd.Timedelta(minutes=minutes_before + 1)
        with tempfile.TemporaryDirectory() as folder:
            model = write_street(
                folder, self.count, self.seed, start, self.day + pd.Timedelta(days=2)
            )
            with GridLabHouses(model) as houses:
                yield houses

    def run(self, command=None):
        """The day. `command` gets the minute, and the fitted houses' readings and meters."""
        rows = []
        on = np.zeros(self.count, dtype=bool)
        with self._houses(_WARM_UP) as houses:
            for _ in range(_WARM_UP + 1):
                power_kw = houses.tick()
            indoor_c = houses.temperature_c
            for minute in range(_DAY):
                if command:
                    reading_c = indoor_c[self.fitted].round(1)
                    on[self.fitted] = command(minute, reading_c, power_kw[self.fitted])
                power_kw = houses.tick(on if command else None, ~self.fitted)
                indoor_c = houses.temperature_c
                rows.append((power_kw[self.fitted], (indoor_c - self.setpoint_c)[self.fitted]))
        return Run(*np.swapaxes(rows, 0, 1))

    @cached_property
    def twin(self):
        """The same houses under their thermostats."""
        return self.run()

    def driven(self, instruct):
        """A run under `instruct(step, least, most)`, and the share of that which is undelivered."""
        following = Following(self.bank, instruct)
        run = self.run(following.command)
        return run, following.undelivered(run.step_mw)

    def by_rule(self, shift_c):
        """Each compressor runs above its set point plus the step's shift, within its locks."""
        setpoint_c = self.setpoint_c[self.fitted]
        on = np.zeros(len(setpoint_c), dtype=bool)
        locked_until = np.zeros(len(setpoint_c))

        def command(minute, reading_c, _):
            wanted = reading_c > setpoint_c + shift_c[minute // STEP]
            switches = (wanted != on) & (minute >= locked_until)
            on[switches] = wanted[switches]
            locked_until[switches] = minute + LOCKS.min_on_minutes
            return on

        return self.run(command)

    def at_the_bounds(self, chance):
        sides = sides_of(self.seed, chance, _STEPS)
        run, undelivered = self.driven(lambda step, least, most: most if sides[step] > 0 else least)
        moved, by_edge_rule = (
            sides @ (each.step_mw - self.twin.step_mw)
            for each in (run, self.by_rule(-EDGE_C * sides))
        )
        return {"undelivered_share": undelivered, "reach": moved / by_edge_rule, **run.figures()}

    def money(self):
        """What `offer` promised, what following it saved, and what a plain rule saved."""
        prices = eg.read_prices(PRICES, step_minutes=STEP).to_numpy()
        promised = eg.offer(self.bank, prices=prices)
        planned_mw = promised.schedule_mw.to_numpy()
        ours, _ = self.driven(lambda step, least, most: np.clip(planned_mw[step], least, most))

        # Pre-cool for two hours, and then set back through the four dearest.
        per_hour = 60 // STEP
        first = int(np.convolve(prices, np.ones(4 * per_hour), "valid").argmax())
        shift_c = np.zeros(_STEPS)
        shift_c[max(first - 2 * per_hour, 0) : first] = -EDGE_C
        shift_c[first : first + 4 * per_hour] = EDGE_C

        def saved(run):
            return float(prices @ (self.twin.step_mw - run.step_mw) * STEP / 60)

        return {
            "promised": promised.saving,
            "saved": saved(ours),
            "saved_by_plain_rule": saved(self.by_rule(shift_c)),
            "warmer_at_the_end_c": float((ours.offset_c - self.twin.offset_c)[-3 * STEP :].mean()),
        }


def judged(day, seed, error_c=0.0, count=100, chances=CHANCES, with_money=True, logged_days=7):
    """One day's figures. Delivery and comfort are those of its worst pace, and reach their mean."""
    print(f"{day}, seed {seed}: logging and driving {count} houses", file=sys.stderr)
    street = Street(seed, count, day, error_c, logged_days)
    paces = pd.DataFrame([street.at_the_bounds(chance) for chance in chances], index=chances)
    return {
        "day": day,
        "seed": seed,
        "forecast_error_c": error_c,
        "houses": count,
        "houses_fitted": len(street.fit.fleet),
        "band_share": street.bank.band_share,
        "in_the_replays": street.bank.certificate.shortfall,
        **paces.max().to_dict(),
        "reach": float(paces.reach.mean()),
        "by_chance_of_turning": {str(k): v for k, v in paces.undelivered_share.items()},
        "thermostats": street.twin.figures(),
        **(street.money() if with_money else {}),
    }


def all_days(days=JUDGED, count=100):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(judged, *zip(*days, strict=True), [count] * len(days)))


def summary(found):
    table = pd.DataFrame(found)
    return {
        "undelivered_share": float(table.undelivered_share.max(skipna=False)),
        "too_warm_ch": float(table.too_warm_ch.max()),
        "reach": float(table.reach.mean()),
        "fitted_share": float((table.houses_fitted / table.houses).min()),
    }


def unseen_seeds():
    """The rows of the benchmarks' table."""
    found = all_days()
    worst = summary(found)
    for work, key, form, goal, met in (
        ("undelivered", "undelivered_share", ".1%", "3%", worst["undelivered_share"] <= 0.03),
        ("°C·h too warm", "too_warm_ch", ".2f", "0.1", worst["too_warm_ch"] <= 0.1),
        ("reach", "reach", ".0%", "55%", worst["reach"] >= 0.55),
    ):
        each = ", ".join(format(day[key], form) for day in found)
        yield Row(f"100 GridLAB-D houses, {work}", format(worst[key], form), each, "", goal, met)
    if "saved" in found[0]:
        total = pd.DataFrame(found)[["saved", "promised", "saved_by_plain_rule"]].sum()
        others = f"promised: ${total.promised:.0f}; plain rule: ${total.saved_by_plain_rule:.0f}"
        yield Row("Money saved in twelve days", f"${total.saved:.0f}", others)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.houses", description=__doc__)
    parser.add_argument("--day", help="one day of your own, as MM-DD, in place of the judged ones")
    parser.add_argument("--seed", type=int, help="for that day's houses and instructions")
    parser.add_argument("--error", type=float, default=0.0, help="its forecast's error in °C")
    parser.add_argument("--houses", type=int, default=100)
    parser.add_argument("--json", action="store_true", help="print one JSON object only")
    given = parser.parse_args()
    own = given.day or given.seed is not None
    days = [(given.day or "07-12", given.seed or 0, given.error)] if own else JUDGED
    found = all_days(days, given.houses)
    if given.json:
        print(json.dumps((found[0] if own else {}) | summary(found) | {"days": found}, indent=2))
    else:
        print(pd.json_normalize(found).round(4).T.to_string(header=False))
        print(pd.Series(summary(found)).round(4).to_string())


if __name__ == "__main__":
    main()
