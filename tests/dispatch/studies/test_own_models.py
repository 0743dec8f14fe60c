"""Other people's models, the field's baselines, and error bars."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.casefile.models import installed_kinds

SHORT = {"time.steps": 24}


@pytest.mark.slow
def test_a_function_becomes_a_row_like_the_kind_that_it_copies(tmp_path):
    def bank(fleet, step_minutes, limits, weather):
        return eg.causal_bank(fleet, 4, step_minutes, limits, weather=weather, weather_error_c=0.5)

    halves = ed.Model("halves", lambda fleet: [eg.nbm(fleet).scaled(0.5)] * 2)
    models = ["weather", ed.Model("mine", bank), halves, "NBM"]
    results = ed.run_case("hot-day", SHORT | {"weather.day": "07-09 12:00"}, models=models)
    table = results.table[["wind_utilization", "cost", "undelivered_mwh"]]
    assert table.loc["mine"].tolist() == pytest.approx(table.loc["weather"].tolist())
    assert table.cost["halves"] == pytest.approx(table.cost["NBM"], rel=5e-3)
    assert results.table.certificate["halves"] == "Not certified."
    results.save(tmp_path)
    assert len(ed.load_results(tmp_path).batteries["halves"]) == 4


@pytest.mark.parametrize("closed", [False, True])
def test_the_baselines_leave_nothing_undelivered(closed):
    models = ["SBM", "homothet", "clustered-SBM"]
    table = ed.run_case("letter", {"dispatch.closed_loop": closed}, models=models).table
    assert table.undelivered_mwh.max() < 1e-6 and (table.capacity_mwh >= 2.5).all()


@pytest.mark.parametrize("build", [eg.homothet, eg.clustered_sbm])
def test_the_baselines_own_rules_keep_every_band_and_rating(build):
    fleet, rng = eg.example_fleet("diverse-300"), np.random.default_rng(0)
    shared = build(fleet)
    up, down, capacity, alpha = np.array([[*b.means(), b.alpha_per_h] for b in shared]).T
    kept, room_kept = np.exp(-alpha / 6), np.exp(-1 / 6 / fleet.r_th / fleet.c_th)
    state, room_c, side = 0 * up, fleet.setpoint_c, 1
    for _ in range(600):
        side *= -1 if rng.random() < 0.02 else 1
        power = np.clip((side * capacity - kept * state) * alpha / (1 - kept), -down, up)
        state = kept * state + (1 - kept) / alpha * power
        power_kw = fleet.baseline_kw + 1e3 * shared.split_mw(power) / fleet.count
        settles = fleet.ambient_c - fleet.r_th * fleet.cop * power_kw
        room_c = settles + (room_c - settles) * room_kept
        assert (np.abs(room_c - fleet.setpoint_c) <= fleet.half_band_c + 1e-7).all()
        assert (np.abs(2 * power_kw / fleet.p_rated_kw - 1) <= 1 + 1e-7).all()
        assert shared.split_mw(power).sum() == pytest.approx(power.sum())
    assert capacity.sum() > eg.sbm(fleet).capacity_mwh


def test_a_package_adds_a_kind_and_a_case_file_runs_no_code(tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text("import esbm_grid\nbuild = esbm_grid.sbm\n")
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[esbm_dispatch.models]\ntheirs = theirs:build\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed_kinds.cache_clear()
    try:
        settings = SHORT | {
            "models": [{"name": "T", "kind": "theirs"}, {"name": "S", "kind": "sbm"}]
        }
        assert ed.run_case("letter", settings).table.cost.nunique() == 1
        with pytest.raises(eg.InputError, match="is not known"):
            ed.check_case("letter", {"models": [{"name": "T", "kind": "theirs:build"}]})

        # A resumed sweep keeps the points of the same version alone.
        case = ed.load_case("letter", settings)
        for version, points in ((1, 1), (1, 1), (2, 2)):
            (info / "METADATA").write_text(f"Name: theirs\nVersion: {version}\n")
            installed_kinds.cache_clear()
            with ThreadPoolExecutor(1) as serial:
                ed.sweep(case, {"seed": [1]}, tmp_path / "out", executor=serial)
            assert len(list((tmp_path / "out/points").iterdir())) == points
    finally:
        installed_kinds.cache_clear()
        sys.modules.pop("theirs", None)


@pytest.mark.slow
def test_a_sweep_compares_in_pairs_and_notices_a_changed_function(tmp_path):
    def swept(factor, **options):
        mine = ed.Model("m_1 & <b>", lambda fleet: eg.sbm(fleet).scaled(factor))
        axes = {"seed": [1, 2, 3], "time.steps": [12]}
        return ed.sweep(
            "letter", axes, tmp_path, models=["none", "SBM", mine], reference="SBM", **options
        )

    with ThreadPoolExecutor(1) as here:
        earlier = swept(0.2, executor=here)
    table = swept(0.5, workers=1)
    assert table.capacity_mwh[2] == pytest.approx(2.5 * earlier.capacity_mwh[2])

    cost = table.pivot(index="seed", columns="model", values="cost")
    low, high = stats.ttest_rel(cost["none"], cost["SBM"]).confidence_interval()
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert [row.cost, row.cost_low, row.cost_high] == pytest.approx(
        [cost["none"].mean(), low, high]
    )
    assert r"m\_1 \& \textless{}b" in (tmp_path / "summary.tex").read_text()
    assert "<b>" not in (tmp_path / "report.html").read_text()
