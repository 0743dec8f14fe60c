"""Fits NREL's OCHRE tanks and heat pumps to their logs, and drives them on a day not logged.

OCHRE pins an older numpy, so it runs in an environment of its own, behind a pipe. The product sees
logs, a forecast, readings and meters. All that is judged is measured from OCHRE's own power.
"""

import argparse
import json
import subprocess
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import esbm_grid as eg

from .houses import ANNOUNCE_STEPS, CHANCES, STEP, Following, sides_of
from .measure import ROOT, Row

#: The product's constants were chosen on tanks with seeds below 200.
TANK_SEEDS = range(400, 450)
TANK_DAYS = 5  # logged, before the day that is driven
TANK_LOCKS = eg.Switching(min_on_minutes=1, min_off_minutes=1, tolerance=0.05)
TANK_HALF_BAND_C = 3.0

COLD_DAY = "02-08"  # Denver's second coldest, three weeks after the logs
COLD_MINUTES = 720
PUMP_LOCKS = eg.Switching(tolerance=0.3)  # a dozen houses cannot track more finely
PUMP_HALF_BAND_C = 2.0  # beyond where most of their backup heat starts
_WARM_UP = 120


@contextmanager
def ochre(python, models):
    """A function that calls a method of `ochre_peer.Devices`."""
    command = [python, ROOT / "benchmarks" / "ochre_peer.py", models]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as peer:

        def call(*message):
            print(json.dumps(message), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield call


def run(call, count, minutes, command=None):
    """Minutes × (°C, kW, backup kW) × devices."""
    rows = []
    power_kw = np.full(count, np.nan)
    for minute in range(minutes):
        on = [None] * count
        if command:
            on = command(minute, np.round(call("temperatures"), 1), power_kw).tolist()
        rows.append(call("step", on))
        power_kw = np.array(rows[-1][1])
    return np.array(rows)


def driven(call, bank, minutes, chance):
    """Instructions at the bounds, from the marked moment on."""
    call("from_the_mark", minutes)
    sides = sides_of(1, chance, minutes // STEP)
    following = Following(bank, lambda step, least, most: most if sides[step] > 0 else least)
    found = run(call, len(bank.fleet), minutes, following.command)
    step_mw = found[:, 1].sum(axis=1).reshape(-1, STEP).mean(axis=1) / 1e3
    return {
        "undelivered_share": following.undelivered(step_mw),
        "instructed_kwh": 1e3 * np.abs(following.instructed_mw).sum() * STEP / 60,
        "drawn_kwh": found[:, 1].sum() / 60,
        "backup_kwh": found[:, 2].sum() / 60,
    }


def announcing(fit, weather, locks):
    return eg.causal_bank(
        fit.fleet,
        step_minutes=STEP,
        weather=weather,
        switching=locks,
        history=fit,
        announce_steps=ANNOUNCE_STEPS,
    )


def tank_logs(call, seeds):
    """Five-minute logs of the tanks' mean temperatures, and their nameplates."""
    start = pd.Timestamp("2018-03-02")
    plates = pd.DataFrame(call("tanks", list(seeds), start.isoformat(), TANK_DAYS + 2))
    minutes = run(call, len(seeds), TANK_DAYS * 1440)
    call("mark")
    times = pd.date_range(start, periods=len(minutes) // 5, freq="5min")
    logs = {
        "time": times.repeat(len(seeds)),
        "id": np.tile(seeds, len(times)),
        "indoor_c": minutes[::5, 0].round(1).ravel(),
        "outdoor_c": 20.0,
        "power_kw": minutes[:, 1].reshape(len(times), 5, -1).mean(axis=1).ravel(),
        "setpoint_c": np.tile(plates.setpoint_c, len(times)),
    }
    return pd.DataFrame(logs), plates[["litres"]].assign(id=seeds)


def tanks(python, models, seeds=TANK_SEEDS):
    with ochre(python, models) as call:
        logs, litres = tank_logs(call, seeds)
        for name, known in (("with their litres", litres), ("without", None)):
            fit = eg.fit_fleet(logs, half_band_c=TANK_HALF_BAND_C, known=known)
            bank = announcing(fit, [20.0] * (1440 // STEP), TANK_LOCKS)
            paces = pd.DataFrame([driven(call, bank, 1440, chance) for chance in CHANCES])
            worst = paces.undelivered_share.max(skipna=False)
            each = ", ".join(f"{share:.1%}" for share in paces.undelivered_share)
            size = f"{bank.band_share:.0%} of the band, {paces.instructed_kwh.mean():.0f} kWh a day"
            yield Row(
                f"{len(fit.fleet)} OCHRE tanks, {name}: undelivered", f"{worst:.1%}", each, size,
                "5%", worst <= TANK_LOCKS.tolerance,
            )  # fmt: skip


def heat_pumps(python, models, logs, day=COLD_DAY, chances=CHANCES[1:]):
    """`logs` are those of the houses with the seeds 0, 1, 2 and so on, as h0, h1, h2."""
    fit = eg.fit_fleet(logs, half_band_c=PUMP_HALF_BAND_C)
    start = pd.Timestamp(f"2018-{day}")
    with ochre(python, models) as call:
        outdoor_c, sun = call("weather", start.isoformat(), 1)
        minutes = pd.date_range(start, periods=len(sun), freq="min")
        outdoors = pd.DataFrame({"temperature_c": outdoor_c, "ghi_w_m2": sun}, minutes)
        bank = announcing(fit, outdoors.resample(f"{STEP}min").mean(), PUMP_LOCKS)

        seeds = [int(house[1:]) for house in fit.fleet.ids]
        call("heat_pumps", seeds, (start - pd.Timedelta(minutes=_WARM_UP)).isoformat(), 1)
        run(call, len(seeds), _WARM_UP)
        call("mark")
        call("from_the_mark", COLD_MINUTES)
        alone_kwh = run(call, len(seeds), COLD_MINUTES)[:, 2].sum() / 60
        paces = pd.DataFrame([driven(call, bank, COLD_MINUTES, chance) for chance in chances])
    ratio = paces.backup_kwh.max() / alone_kwh
    yield Row(
        f"{len(seeds)} OCHRE heat pumps, backup energy", f"{paces.backup_kwh.max():.1f} kWh",
        f"thermostats: {alone_kwh:.1f} kWh", f"{ratio:.2f}×", "1.25×", ratio <= 1.25,
    )  # fmt: skip
    worst = paces.loc[paces.undelivered_share.idxmax()]
    is_kept = bool(worst.undelivered_share <= PUMP_LOCKS.tolerance)
    missed_kwh = worst.undelivered_share * worst.instructed_kwh
    yield Row(
        "The same, undelivered", f"{missed_kwh:.0f} kWh",
        f"instructed: {worst.instructed_kwh:.0f} kWh; drawn: {worst.drawn_kwh:.0f} kWh",
        f"{worst.undelivered_share:.0%}", "30%", is_kept,
    )  # fmt: skip


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ochre_devices", description=__doc__)
    parser.add_argument(
        "python", type=Path, help="of an environment with ochre-nrel 0.9.2, pyarrow<21"
    )
    parser.add_argument("models", type=Path, help="a module with OCHRE's House and Tank by seed")
    parser.add_argument("--heat-pumps", type=Path, help="their January logs; or else, the tanks")
    parser.add_argument("--first-seed", type=int, default=TANK_SEEDS[0], help="of the 50 tanks")
    parser.add_argument("--day", default=COLD_DAY, help="on which the heat pumps are driven")
    given = parser.parse_args()
    warnings.simplefilter("default", eg.DataWarning)
    seeds = range(given.first_seed, given.first_seed + len(TANK_SEEDS))
    logs = given.heat_pumps
    peer = (given.python, given.models)
    for row in heat_pumps(*peer, logs, given.day) if logs else tanks(*peer, seeds):
        print(row, flush=True)


if __name__ == "__main__":
    main()
