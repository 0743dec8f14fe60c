"""Causal banks: their speed, and how much of the devices' worth they capture."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid.market.arbitrage import rows_alone
from esbm_grid.model.bounds import bounds_of
from esbm_grid.model.eq1_thermal import step_coefficients
from esbm_grid.model.stores import stores_of

from .measure import ROOT, Row, agree, faster, in_fresh_process, peak_megabytes, seconds, timed
from .weather import best_saving, prices_of_a_day

BENCHMARK_DAYS = ("2020-01-01", "2020-05-10", "2020-07-15")
OTHER_DAYS = ("2020-02-15", "2020-04-15", "2020-06-15", "2020-10-15", "2020-12-15")


def pyflexad(python=None):
    fleet, work = eg.sample_fleet(10_000), "Causal battery, 10,000 devices"
    ours_s, _ = timed(lambda: eg.causal_bank(fleet), 5)
    if python is None:
        yield Row(work, seconds(ours_s), "PyFlexAD: not installed")
        return
    stores = stores_of(fleet)
    gamma, delta = step_coefficients(stores.rate, 1 / 6)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "stores.npy"
        np.save(file, np.c_[1e3 * stores.up, 1e3 * stores.down, 1e3 * stores.energy, gamma, delta])
        printed = subprocess.check_output([python, ROOT / "benchmarks" / "pyflexad_peer.py", file])
    peer_s, vertices_kw = json.loads(printed.splitlines()[-1])
    # The models differ, but both were given the same devices: their first step shows it.
    first_step_mw = max(vertex[0] for vertex in vertices_kw) / 1e3
    agree(
        "most MW in step 1", np.minimum(stores.up, stores.energy / delta).sum(), first_step_mw, 1e-3
    )
    yield faster(work, ours_s, "PyFlexAD IABVG-JIT, a different kind of model", peer_s, 200)
    # Nine steps from each full hour of the tariff, ending with X ≥ 0.
    windows = np.resize(prices_of_a_day(), 150)[6 * np.arange(24)[:, None] + np.arange(9)]
    alone = rows_alone(fleet, 10, 9)
    most = sum(best_saving(alone, window) for window in windows)
    theirs = np.maximum(-(np.array(vertices_kw) @ windows.T).min(axis=0), 0).sum() / 6e3
    for name, batteries in (
        ("causal battery", eg.causal_bank(fleet)),
        ("bank of 16", eg.causal_bank(fleet, 16)),
        ("ESBM of horizon 9", [eg.esbm(fleet, horizon=9)]),
    ):
        ours = sum(best_saving(bounds_of(batteries, 10, 9), window) for window in windows)
        yield Row(
            f"Share of the devices' saving over nine steps, {name}",
            f"{ours / most:.1%}",
            f"PyFlexAD: {theirs / most:.1%}",
        )


def bank_of(devices, batteries=1):
    fleet = eg.sample_fleet(devices)
    return timed(lambda: eg.causal_bank(fleet, batteries), 3)[0], peak_megabytes()


def million():
    (tenth_s, _), (whole_s, peak) = (in_fresh_process(bank_of, size) for size in (10**5, 10**6))
    ratio = whole_s / tenth_s
    yield Row(
        "Causal battery, 1,000,000 devices", f"{seconds(whole_s)}, {peak:.0f} MB",
        f"100,000: {seconds(tenth_s)}", f"{ratio:.1f}× the time", "3 s, 1 GB, 12×",
        whole_s <= 3 and peak <= 1000 and ratio <= 12,
    )  # fmt: skip
    fleet, (x, y) = eg.sample_fleet(10**6), np.random.default_rng(0).random((2, 10**6))
    for size in (1, 16):
        controller = eg.causal_bank(fleet, size).controller()
        step_s, _ = timed(lambda c=controller, size=size: c.step(np.full(size, 0.01)), 50)
        pass_s, _ = timed(lambda: 0.3 * x + 0.7 * y, 50)
        yield Row(
            f"Controller step, 1,000,000 devices, bank of {size}", seconds(step_s),
            f"`a*x + b*y`: {seconds(pass_s)}", f"{step_s / pass_s:.1f}× the time",
            "3×", step_s <= 3 * pass_s,
        )  # fmt: skip


def scaling_plot(path):
    from esbm_grid import plots
    from esbm_grid.plots.style import prepared, with_legend

    sizes = [10**power for power in range(2, 7)]
    fleets = [eg.sample_fleet(size) for size in sizes]
    ax = prepared(None, "Distinct devices", "Time (s)")
    for label, colour, build in (
        ("ESBM, horizon 1", "ESBM1", eg.esbm),
        ("ESBM, horizon 9", "ESBM-T9", lambda fleet: eg.esbm(fleet, horizon=9, time_limit_s=None)),
        ("causal battery", "causal", eg.causal_bank),
        ("bank of 16", "bank", lambda fleet: eg.causal_bank(fleet, 16)),
    ):
        timed_fleets = fleets[:-1] if colour == "ESBM-T9" else fleets
        times = [timed(lambda f=fleet, build=build: build(f))[0] for fleet in timed_fleets]
        ax.loglog(
            sizes[: len(times)],
            times,
            "o-",
            markersize=3,
            color=plots.model_colour(colour),
            label=label,
        )
    plots.save_figure(with_legend(ax), path)


def _shares(series, days):
    source = {"file": str(series)}
    settings = {
        "network": {"source": "case14", "default_rating_mw": float("inf")},
        "uncertainty.sigma_mw": 40,
        "load": source | {"column": "load_mw", "min_mw": 189, "max_mw": 339},
        "wind": [
            source | {"column": "wind_mw", "bus": 8, "file_capacity_mw": 847, "capacity_mw": 75}
        ],
        "fleets": [{"example": "diverse-300", "bus": 6}],
        "models": [
            *({"name": kind, "kind": kind} for kind in ("none", "yardstick", "sbm")),
            *(
                {"name": f"bank of {size}", "kind": "causal", "batteries": size}
                for size in (1, 4, 16)
            ),
        ],
    }
    table = pd.concat(ed.run_case("letter", settings | {"time.day": day}).table for day in days)
    agree("undelivered MWh", table.undelivered_mwh.max(), 0, 0)
    return table.share_captured.groupby("name").mean()


def share(series=None):
    if series is None:
        yield Row("Share captured", "needs --series")
        return
    fitted, others = _shares(series, BENCHMARK_DAYS), _shares(series, OTHER_DAYS)
    for name, goal in (
        ("sbm", None),
        ("bank of 1", 0.8),
        ("bank of 4", None),
        ("bank of 16", 0.93),
    ):
        verdict = (f"{goal:.0%}", fitted[name] >= goal) if goal else ()
        work = f"Share captured, {name.replace('sbm', 'SBM')}"
        yield Row(work, f"{fitted[name]:.1%}", f"five other days: {others[name]:.1%}", "", *verdict)


def feeder():
    study = ed.check_case("feeder-33")
    (site,) = study.sites

    def outcome(bank):
        schedule = ed.dispatch(study.system, [ed.Storage("tcl", site.bus, bank.batteries)])
        return f"worth {bank.worth:.3f}, η_w {schedule.wind_utilization:.1%}"

    for size in (1, 8):
        ours = eg.causal_bank(site.fleet, size, limits=site.limits)
        even = eg.causal_bank(site.fleet, size).scaled_to(site.limits)
        yield Row(
            f"33-bus feeder, bank of {size}", outcome(ours), f"scaled evenly: {outcome(even)}",
            f"{ours.worth / even.worth:.2f}× the worth", "more", ours.worth > even.worth,
        )  # fmt: skip
