"""Banks that follow the weather: what they capture, and what they cost to build and to use."""

import subprocess
import sys
import tempfile

import numpy as np

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.market.arbitrage import cheapest, saving_of

from .measure import ROOT, Row, in_fresh_process, peak_megabytes, seconds, timed

PRICES = ROOT / "tests" / "reference" / "prices.csv"
# The design's constants are fitted on these days, among others.
BENCHMARK_DAYS = ("07-09", "07-20", "06-15")
OTHER_DAYS = ("05-30", "06-10", "07-14", "07-27", "08-04", "08-20", "08-30", "09-12")


def prices_of_a_day():
    return eg.read_prices(PRICES).to_numpy()


def best_saving(profile, prices):
    return saving_of(cheapest(profile, prices), prices, 10)


def _shares(source, days, batteries):
    """The bank is built without the prices."""
    fleet, prices, shares = eg.example_fleet("diverse-300"), prices_of_a_day(), []
    for day in days:
        weather = eg.read_weather(source, 10, day)
        bank = eg.causal_bank(fleet, batteries, weather=weather)
        shares.append(eg.offer(bank, prices=prices).share)
    return np.array(shares)


def share(phoenix=None):
    for batteries, goal in ((1, 0.65), (16, 0.8)):
        fitted = _shares("greensboro", BENCHMARK_DAYS, batteries)
        others = {"eight other days": _shares("greensboro", OTHER_DAYS, batteries)}
        if phoenix:
            others["Phoenix, all eleven"] = _shares(phoenix, BENCHMARK_DAYS + OTHER_DAYS, batteries)
        yield Row(
            f"Share of the saving under weather, bank of {batteries}",
            f"{fitted.mean():.0%} ({', '.join(f'{each:.0%}' for each in fitted)})",
            "; ".join(f"{k}: {v.mean():.0%}, at least {v.min():.0%}" for k, v in others.items()),
            "", f"{goal:.0%}", fitted.mean() >= goal,
        )  # fmt: skip


def weak_spots():
    """Fleets that the design serves badly, on days that it was not tuned on."""
    table = eg.typical_fleet({"central-ac": 3000}, rows=40).to_frame()
    for name, columns in (("away-by-day", {"schedule": "away-by-day"}), ("C = 8", {"c_th": 8.0})):
        fleet = eg.read_fleet(table.assign(**columns))
        days = (eg.read_weather("greensboro", 10, day) for day in OTHER_DAYS)
        found = [eg.offer(fleet, weather=weather, prices=prices_of_a_day()) for weather in days]
        shares = [each.share for each in found if each.share is not None]  # on a cool day, none
        overall = sum(each.saving for each in found) / sum(each.devices_saving for each in found)
        yield Row(
            f"Share of the saving, {name}, bank of 4", f"{overall:.0%}",
            f"by day: {min(shares):.0%} to {max(shares):.0%}", "", "85%", overall >= 0.85,
        )  # fmt: skip


def bank_of(devices, days):
    fleet, weather = eg.sample_fleet(devices), eg.read_weather("greensboro", 10, "07-09", days)
    return timed(lambda: len(eg.causal_bank(fleet, weather=weather)), 3)[0], peak_megabytes()


def scaling():
    base_s, _ = in_fresh_process(bank_of, 10**4, 1)
    large_s, peak = in_fresh_process(bank_of, 10**5, 1)
    million_s, million_peak = in_fresh_process(bank_of, 10**6, 1)
    long_s, _ = in_fresh_process(bank_of, 10**4, 10)
    yield Row(
        "A day's weather bank, 100,000 devices", f"{seconds(large_s)}, {peak:.0f} MB",
        f"10,000: {seconds(base_s)}", f"{large_s / base_s:.1f}× the time", "10 s, 2 GB, 12×",
        large_s <= min(10, 12 * base_s) and peak <= 2000,
    )  # fmt: skip
    yield Row(
        "A day's weather bank, 1,000,000 devices", f"{seconds(million_s)}, {million_peak:.0f} MB",
        f"100,000: {seconds(large_s)}", f"{million_s / large_s:.1f}× the time", "4 GB, 12×",
        million_s <= 12 * large_s and million_peak <= 4000,
    )  # fmt: skip
    yield Row(
        "Ten days, 10,000 devices", seconds(long_s), f"one day: {seconds(base_s)}",
        f"{long_s / base_s:.1f}× the time", "12×", long_s <= 12 * base_s,
    )  # fmt: skip
    system, fleet = ed.check_case().system, eg.example_fleet("diverse-300")
    banks = [
        eg.causal_bank(fleet, weather=w) for w in (eg.read_weather("greensboro", 10, "07-09"), None)
    ]
    moving_s, steady_s = np.min(
        [
            [
                timed(lambda b=b: ed.dispatch(system, [ed.Storage("tcl", 5, b.batteries)]))[0]
                for b in banks
            ]
            for _ in range(7)
        ],
        axis=0,
    )
    yield Row(
        "A day of dispatch with a weather bank", seconds(moving_s),
        f"without weather: {seconds(steady_s)}", f"{moving_s / steady_s:.1f}× the time", "2×",
        moving_s <= 2 * steady_s,
    )  # fmt: skip


def offer():
    def command(*more):
        fleet = ROOT / "esbm_grid" / "data" / "diverse-300.csv"
        with tempfile.TemporaryDirectory() as out:
            words = [
                "offer",
                fleet,
                "--weather",
                "greensboro",
                "--prices",
                PRICES,
                "--out",
                out,
                *more,
            ]
            subprocess.run(
                [sys.executable, "-m", "esbm_dispatch", *words], check=True, capture_output=True
            )

    year_s, month_s = timed(command)[0], timed(lambda: command("--day", "07-01", "--days", "36"))[0]
    yield Row(
        "`offer` for a year, 300 rows, with its files", seconds(year_s),
        f"36 days: {seconds(month_s)}", f"{year_s / month_s:.1f}× the time", "120 s",
        year_s <= 120,
    )  # fmt: skip
    found = eg.offer(
        eg.example_fleet("diverse-300"), weather=eg.read_weather("greensboro", 10, "07-09"),
        prices=prices_of_a_day(), batteries=16,
    )  # fmt: skip
    yield Row(
        "`offer` on 9 July, bank of 16 shaped by the prices", f"${found.saving:,.0f}",
        f"every row: ${found.devices_saving:,.0f}", f"{found.share:.1%}", "90%", found.share >= 0.9,
    )  # fmt: skip
