"""The rolling dispatch: on large networks, and over a year."""

from dataclasses import replace

import numpy as np

import esbm_dispatch as ed
import esbm_grid as eg

from .measure import Row, agree, faster, in_fresh_process, peak_megabytes, seconds, timed


def large_system(source, wind_mw, steps=144):
    """Three farms and three fleets at the largest loads. Ramps are 3% of capacity a step."""
    grid = eg.load_network(source)
    buses = [grid.buses[at] for at in np.argsort(-grid.load_mw)[:6]]
    peak = float(grid.load_mw.sum())
    settings = {
        "network": {"source": source},
        "time.steps": steps,
        "generators": [],
        "models": [],
        "load": {"synthetic": True, "min_mw": 0.65 * peak, "max_mw": peak},
        "dispatch.ramp_share_per_step": 0.03,
        "uncertainty.sigma_mw": wind_mw / 8,
        "wind": [{"bus": bus, "synthetic": True, "capacity_mw": wind_mw} for bus in buses[:3]],
        "fleets": [{"bus": bus, "sample": {"rows": 200, "count": 100}} for bus in buses[3:]],
    }
    study = ed.check_case("letter", settings)
    return study.system, [
        ed.FleetStorage(s.name, s.bus, eg.causal_bank(s.fleet).batteries) for s in study.sites
    ]


def _lazy_and_full(source, wind_mw, steps):
    system, storages = large_system(source, wind_mw, steps)
    lazy_s, lazy = timed(lambda: ed.dispatch(system, storages))
    full_s, full = timed(lambda: ed.dispatch(system, storages, ed.Options(lazy_lines=False)))
    agree("cost with lazy and with all lines", lazy.cost, full.cost, 1e-6 * full.cost)
    agree("audit failures", len(ed.audit(lazy).failures), 0, 0)
    return lazy_s, full_s


def networks(pglib_118=None):
    cases = [("pandapower's case118, quadratic costs", "case118"), ("pglib's 118 buses", pglib_118)]
    for name, source in cases:
        if source:
            lazy_s, full_s = _lazy_and_full(str(source), 300, 144)
            row = faster(f"A day, {name}", lazy_s, "all lines written out", full_s)
            yield replace(row, target="10 s", met=lazy_s <= 10)
    system, storages = large_system("case1354pegase", 2000)
    day_s, schedule = timed(lambda: ed.dispatch(system, storages))
    agree("audit failures", len(ed.audit(schedule).failures), 0, 0)
    yield Row("A day, 1,354 buses", seconds(day_s), target="60 s", met=day_s <= 60)
    lazy_s, full_s = _lazy_and_full("case1354pegase", 2000, 4)
    yield faster("Its first 4 steps", lazy_s, "all lines written out", full_s)


def budget(pglib_118=None):
    """Three farms over eight later steps are 24 wind paths, each of which is tried."""
    system, storages = large_system(str(pglib_118 or "case118"), 300, 144)
    box_s, _ = timed(lambda: ed.dispatch(system, storages))
    system = replace(system, budget=1)
    lazy_s, lazy = timed(lambda: ed.dispatch(system, storages))
    full_s, full = timed(lambda: ed.dispatch(system, storages, ed.Options(lazy_lines=False)))
    agree("cost with lazy and with all lines", lazy.cost, full.cost, 1e-4 * full.cost)
    yield faster("A day on 118 buses, budget of 1", lazy_s, "all lines written out", full_s, 5)
    yield Row(
        "The same", seconds(lazy_s), f"the box: {seconds(box_s)}", f"{lazy_s / box_s:.0f}× the time"
    )


def reserves():
    """The letter's day with its causal battery, and then with reserve, storage or neutrality."""
    shared = {"reserves.up_mw": 40, "storage": [{"bus": 9, "power_mw": 4, "energy_mwh": 8}]}

    def day(settings, case="letter"):
        return timed(lambda: ed.run_case(case, settings, models=["causal"]), 7)[0]

    plain_s = day({})
    for work, case, settings, without_s, most in (
        ("A day with reserve and storage, with replay", "letter", shared, plain_s, None),
        ("A neutral letter", "letter", {"dispatch.neutral": True}, plain_s, None),
        (
            "A neutral reserve-day",
            "reserve-day",
            {},
            day({"dispatch.neutral": False}, "reserve-day"),
            2.5,
        ),
    ):
        ratio = (took_s := day(settings, case)) / without_s
        goal = (f"{most}×", ratio <= most) if most else ()
        without = f"without: {seconds(without_s)}"
        yield Row(work, seconds(took_s), without, f"{ratio:.1f}× the time", *goal)


def rolling_store():
    """With the wind known and σ = 0, on seeds that the day-ahead plan was not tuned on."""
    bare = {"storage": [], "reserves": None, "dispatch.neutral": False}
    bare |= {"uncertainty.sigma_mw": 0, "wind.0.perfect_forecast": True}
    shares = []
    for seed in range(201, 211):
        system = ed.check_case("reserve-day", bare | {"seed": seed}).system
        for size in ((10, 40), (40, 160)):
            stores = ([], [ed.GridStorage("store", 5, *size)])
            rolling, whole = (
                -np.diff(
                    [ed.dispatch(replace(system, lookahead=steps, storage=s)).cost for s in stores]
                )
                for steps in (system.lookahead, system.steps)
            )
            shares.append((rolling / whole).item())
    yield Row(
        "A rolling store's saving, of one that sees the whole day", f"{np.mean(shares):.1%}",
        f"the worst of 20: {min(shares):.1%}", "", "95%", min(shares) >= 0.95,
    )  # fmt: skip


def days_of_dispatch(days):
    took, results = timed(lambda: ed.run_case("letter", {"time.days": days}, models=["causal"]))
    (schedule,) = results.schedules.values()
    kept = sum(value.nbytes for value in vars(schedule).values() if isinstance(value, np.ndarray))
    for frames in (results.timeseries, results.temperatures):
        kept += int(frames["causal"].memory_usage().sum())
    return took, peak_megabytes(), kept / 1e6


def warm_days_of_dispatch(days):
    """Imports and the network are loaded first, so that they do not flatter the ratio."""
    days_of_dispatch(1)
    return days_of_dispatch(days)


def year():
    """The short run is timed before and after the long one, as a machine's speed drifts."""
    before, long, after = (in_fresh_process(warm_days_of_dispatch, days) for days in (36, 365, 36))
    short = np.mean([before, after], axis=0)
    ratio, (_, grown, kept) = long[0] / short[0], np.subtract(long, short)
    yield Row(
        "A year, one model, with replay",
        seconds(long[0]),
        f"36 days: {seconds(short[0])}",
        f"{ratio:.1f}× the time",
        "11×",
        ratio <= 11,
    )
    yield Row(
        "Its peak memory",
        f"{long[1]:.0f} MB",
        f"36 days: {short[1]:.0f} MB",
        f"+{grown:.0f} MB",
        f"the results, +{kept:.0f} MB",
        grown <= kept,
    )
