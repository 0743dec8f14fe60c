"""Banks that follow the weather: what they capture, and what they cost to build and to use."""

import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.market.arbitrage import cheapest, saving_of

from .measure import ROOT, Row, in_fresh_process, peak_megabytes, seconds, timed

PRICES = ROOT / "tests" / "reference" / "prices.csv"
# The design's constants are fitted on these days, among others.
BENCHMARK_DAYS = ("07-09", "07-20", "06-15")
OTHER_DAYS = ("05-30", "06-10", "07-14", "07-27", "08-04", "08-20", "08-30", "09-12")
HOT_DAYS = ("07-10", "07-13", "07-21", "08-07", "08-08", "08-09")  # the rest that pass 33 °C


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
            "", f"{goal:.0%}", min(each.mean() for each in (fitted, *others.values())) >= goal,
        )  # fmt: skip


def real_houses():
    """Three fleets of 40 rows that one battery fits less well than it does `diverse-300`."""
    table = eg.typical_fleet({"central-ac": 3000}, rows=40).to_frame()
    rng = np.random.default_rng(5)
    spans = {"r_th": (2.5, 4.5), "c_air": (0.4, 0.8), "c_mass": (3, 8), "r_mass": (0.15, 0.35)}
    spans |= {"p_rated_kw": (3, 4.5), "half_band_c": (1, 1.5)}
    two_masses = {name: rng.uniform(*span, len(table)) for name, span in spans.items()}
    two_masses |= {"c_th": two_masses["c_air"] + two_masses["c_mass"], "cop": 3.0}
    return {
        "away-by-day": eg.read_fleet(table.assign(schedule="away-by-day")),
        "C = 8": eg.read_fleet(table.assign(c_th=8.0)),
        "two masses": eg.read_fleet(table.assign(**two_masses)),
    }


def weak_spots():
    """On days that the design was not tuned on."""
    for name, fleet in real_houses().items():
        for batteries, days, kind, goal in (
            (4, OTHER_DAYS, "other", None),
            (4, HOT_DAYS, "hot", 0.72 if fleet.two_masses else None),
            (len(fleet), (OTHER_DAYS[1], HOT_DAYS[0]), "two", 0.97),
        ):
            offers = [
                eg.offer(fleet, weather=weather, prices=prices_of_a_day(), batteries=batteries)
                for weather in (eg.read_weather("greensboro", 10, day) for day in days)
            ]
            shares = [each.share for each in offers if each.share is not None]  # none if idle
            saved = sum(each.saving for each in offers)
            overall = saved / sum(each.devices_saving for each in offers)
            yield Row(
                f"Share of the saving, {name}, bank of {batteries}, {kind} days", f"{overall:.0%}",
                f"by day: {min(shares):.0%} to {max(shares):.0%}", "",
                f"{goal:.0%}" if goal else "", goal and overall >= goal,
            )  # fmt: skip


def summer():
    """Every third day of Greensboro's summer, with a dear late afternoon, and four batteries."""
    table = pd.read_csv(ROOT / "tests" / "reference" / "two-mass-houses.csv")
    fleets = {"two masses": table, "one mass": table.drop(columns=["c_air", "c_mass", "r_mass"])}
    hours = np.arange(48) / 2
    prices = np.where((hours >= 15.5) & (hours < 20), 190.0, 100.0)
    for name, rows in fleets.items():
        fleet = eg.read_fleet(rows)
        found = {}
        for day in pd.date_range("2001-05-20", "2001-09-20", freq="3D").strftime("%m-%d"):
            bank = eg.causal_bank(fleet, 4, 30, weather=eg.read_weather("greensboro", 30, day))
            assert eg.verify(bank).passed, day
            each = eg.offer(bank, prices=prices)
            found[day] = (each.saving, each.devices_saving)
        saved, best = (pd.DataFrame(found).iloc[row] for row in (0, 1))
        shares = (saved / best)[best >= best.max() / 4]
        overall = saved.sum() / best.sum()
        yield Row(
            f"Share of a summer's saving, {name}, bank of 4", f"{overall:.1%}",
            f"the worst of {len(shares)} days: {shares.min():.0%} on {shares.idxmin()}", "",
            "75%, and 40% a day", overall >= 0.75 and shares.min() >= 0.4,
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
    fleet = eg.read_fleet(
        pd.concat([real_houses()["two masses"].to_frame().drop(columns="id")] * 8)[:300]
    )
    weather = eg.read_weather("greensboro", 10, "07-09")
    probed_s = timed(lambda: eg.causal_bank(fleet, 4, weather=weather), 3)[0]
    plain_s = timed(lambda: eg.causal_bank(fleet, 4, weather=weather, weights=(1, 1, 1)), 3)[0]
    yield Row(
        "A day's bank of 4 for 300 rows with two masses", seconds(probed_s),
        f"without LPs: {seconds(plain_s)}", f"{probed_s / plain_s:.1f}× the time", "3 s",
        probed_s <= 3,
    )  # fmt: skip
    large = eg.causal_bank(eg.sample_fleet(10**4), weather=weather)
    checked_s = timed(lambda: eg.verify(large), 3)[0]
    yield Row(
        "Checking a day's bank of 10,000",
        seconds(checked_s),
        f"{checked_s / base_s:.0%} of building it",
    )
    system, fleet = ed.check_case().system, eg.example_fleet("diverse-300")
    banks = [
        eg.causal_bank(fleet, weather=w) for w in (eg.read_weather("greensboro", 10, "07-09"), None)
    ]
    moving_s, steady_s = np.min(
        [
            [
                timed(lambda b=b: ed.dispatch(system, [ed.FleetStorage("tcl", 5, b.batteries)]))[0]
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
