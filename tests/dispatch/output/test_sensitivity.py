"""Varying one thing: the keys, the summary, the curves and the tables."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_grid import plots

SHORT = {"time.steps": 60, "models.ESBM1.method": "direct", "models.ESBM2.method": "direct"}


def swept(axes, out, models):
    with ThreadPoolExecutor(1) as here:
        return ed.sweep(ed.load_case("letter", SHORT), axes, out, models=models, executor=here)


@pytest.fixture(scope="module")
def by_band(tmp_path_factory):
    out = tmp_path_factory.mktemp("bands")
    return swept({"scale.bands": [2, 0.5], "seed": [1, 2, 3]}, out, ["SBM", "NBM"]), out


@pytest.mark.slow
def test_a_parameter_has_rows_of_its_own_and_seeds_give_their_intervals(by_band):
    table, out = by_band
    summary = pd.read_csv(out / "summary.csv")
    assert list(summary.columns[:4]) == ["scale.bands", "model", "reference", "points"]
    row = summary.set_index(["scale.bands", "model"]).loc[0.5, "NBM"]
    sample = table.query("`scale.bands` == 0.5 and model == 'NBM'").wind_utilization
    interval = stats.ttest_1samp(sample, 0).confidence_interval()
    assert [row.wind_utilization_mean_low, row.wind_utilization_mean_high] == pytest.approx(
        interval
    )
    assert row.capacity_mwh == pytest.approx(6.28 / 2, abs=0.01)


def test_the_curve_draws_the_summary_and_opens_what_was_not_delivered(by_band):
    summary = ed.summarize(by_band[0])
    ax = plots.plot_sensitivity(summary)
    curves = {line.get_label(): line.get_xydata() for line in ax.lines}
    own = summary.query("model == 'SBM'").sort_values("scale.bands")
    assert curves["SBM"] == pytest.approx(np.c_[[0.5, 2], 100 * own.wind_utilization])
    assert list(summary.model.unique()) == ["NBM", "SBM"]  # as in the case
    bars = np.array(ax.containers[1][2][0].get_segments())
    assert bars[:, 1, 1] == pytest.approx(100 * own.wind_utilization_mean_high)
    opened = [len(line.get_xdata()) for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert opened[:2] == [(summary.undelivered_mwh > 1e-6).sum(), 0] and opened[0]
    with pytest.raises(eg.InputError, match="plot_sensitivity takes one"):
        plots.plot_map(summary, "SBM")


def test_two_parameters_without_repeats_give_a_map_and_no_intervals(tmp_path):
    table = swept({"scale.fleets": [1, 0.25], "uncertainty.sigma_mw": [30, 55]}, tmp_path, ["SBM"])
    summary = ed.summarize(table)
    assert len(summary) == 4 and summary.wind_utilization_mean_low.isna().all()
    expected = table.pivot(index="uncertainty.sigma_mw", columns="scale.fleets", values="cost")
    assert plots.plot_map(summary, "SBM", "cost").images[0].get_array().data == pytest.approx(
        expected.to_numpy()
    )
    assert "±" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_tighter_limits_on_the_fleet_alone_lower_mu_and_the_wind_used():
    tight = {"scale.fleet_lines": 0.75}
    before, after = (ed.run_case("letter", SHORT | more, models=["ESBM2"]) for more in ({}, tight))
    assert after.table.mu.item() < 0 < before.table.mu.item()
    assert after.table.wind_utilization.item() < before.table.wind_utilization.item()
    ratings = [
        ed.check_case("letter", each).system.network.rating_mw
        for each in (tight, {"scale.ratings": 2})
    ]
    assert (ratings[0].max(), ratings[1].max()) == (200, 400)


def test_a_given_mu_is_certified_only_as_far_as_the_devices_can_follow():
    fleet = eg.example_fleet()
    for mu, kind in ((-0.5, "horizon"), (0.7, "horizon"), (0.75, "none")):
        given = SHORT | {"time.steps": 1, "models.ESBM1.mu": mu}
        (battery,) = ed.run_case("letter", given, models=["ESBM1"]).batteries["ESBM1"]
        assert (battery.mu, battery.certificate.kind) == (mu, kind)
        assert (eg.worst_mismatch(fleet, battery).q_mw < 1e-6) == (kind == "horizon")


def test_a_band_is_scaled_in_every_hour_and_lasts_through_a_file(tmp_path):
    eg.sample_fleet(2).to_frame().assign(schedule="away-by-day").to_csv(
        tmp_path / "f.csv", index=False
    )
    given = {"fleets": [{"file": tmp_path / "f.csv", "bus": 6}], "scale.bands": 2, "time.steps": 72}
    results = ed.run_case("hot-day", given, models=["weather"])
    bands_c = results.temperatures["weather"].groupby("device").half_band_c
    assert (bands_c.max() - bands_c.min()).tolist() == pytest.approx([1, 1])
    eg.save(results.batteries["weather"][0], tmp_path / "bank.json")
    assert eg.load(tmp_path / "bank.json").certificate.kind == "causal"


def test_entries_go_by_name_and_only_the_chosen_models_are_built():
    case = ed.load_case("letter", {"models.ESBM-T9.horizon": 4, "generators.G2.max_mw": 90})
    assert (case.models[6].horizon, case.generators[1].max_mw) == (4, 90)
    with pytest.raises(eg.InputError, match="ESBM-T9"):
        ed.load_case("letter", {"models.ESBM-T8.horizon": 4})
    doubled = {"scale.fleets": 2, "time.steps": 2}
    assert len(ed.run_case("letter", doubled, models=["none", "causal"]).table) == 2
    with pytest.raises(eg.InputError, match="ESBM3"):
        ed.run_case("letter", doubled, models=["ESBM3"])


def test_latex_has_units_per_cent_and_the_published_values(by_band):
    row = {"mu": -0.33, "wind_utilization": 0.431, "published_wind_utilization": 0.308, "x_y": 1.5}
    lines = ed.to_latex(pd.DataFrame([row], ["ESBM-3"])).splitlines()
    assert lines[2] == r" & $\mu$ & $\eta_w$ (\%) & x\_y \\"
    assert lines[4] == r"ESBM-3 & $-$0.33 & 43.1 (30.8) & 1.5 \\"
    summary = (by_band[1] / "summary.tex").read_text(encoding="utf-8")
    assert r"Comfort band ($\times$) & NBM & SBM \\" in summary
    assert summary.isascii()


@pytest.mark.slow
def test_the_report_has_the_letters_figures_with_their_horizon(tmp_path):
    results = ed.run_case("letter", SHORT | {"time.steps": 2}, models=["ESBM1", "ESBM2"])
    results.save(tmp_path, ["svg"])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("Fig. 1.", "Fig. 2.", "RAF"))
    assert "ESBM2, μ = 0.04 at horizon 2" in (tmp_path / "fig-2.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_any_column_is_the_measure_and_one_limit_is_the_axis_of_all_models(cli, tmp_path):
    given = ["--set", "fleet_line.branch=5-6", "--vary", "fleet_line.f_max_mw=17.24,23.44"]
    given += ["--set", "time.steps=2", "--models", "ESBM1,causal", "--workers", 1]
    assert cli("sweep", *given, "--measure", "n_plus_mw")[0] == 0
    latex = (tmp_path / "sweep" / "summary.tex").read_text(encoding="utf-8")
    # ESBM3 and ESBM2 of Table III, and for causal3 what the line leaves above the baseline.
    assert r"17.24 & 12.81 & 10.37 \\" in latex and r"23.44 & 21.13 & 18.90 \\" in latex
    assert "Choose from" in cli("sweep", *given, "--measure", "beauty")[2]


def points(values):
    """A sweep's table from {(band, seed): η_w}, in which None is a point that failed."""
    rows = [
        {"scale.bands": band, "seed": seed, "model": eta and "m", "wind_utilization": eta}
        for (band, seed), eta in values.items()
    ]
    return pd.DataFrame(rows).assign(undelivered_mwh=0.0, cost=1.0)


def test_after_a_failure_every_value_has_the_same_repeats():
    table = points({(1, 1): 0.2, (1, 2): 0.4, (1, 3): 0.9, (2, 1): 0.3, (2, 2): 0.5, (2, 3): None})
    summary = ed.summarize(table)
    assert summary.wind_utilization.tolist() == pytest.approx([0.3, 0.4])
    assert summary.left_out.tolist() == [1, 1] and "failed" in ed.to_latex(summary)


def test_an_interval_stays_within_what_is_possible():
    row = ed.summarize(points({(1, 1): 0.97, (1, 2): 1.0, (1, 3): 1.0})).iloc[0]
    assert row.wind_utilization_mean_high == 1
    assert row.wind_utilization_mean_low == pytest.approx(0.99 - 0.01 * stats.t.ppf(0.975, 2))


def test_a_model_looks_the_same_whatever_it_is_drawn_with():
    table = points({(1, 1): 0.2, (2, 1): 0.3})

    def look(*names):
        summary = ed.summarize(pd.concat([table.assign(model=name) for name in names]))
        (line,) = (x for x in plots.plot_sensitivity(summary).lines if x.get_label() == "causal")
        return line.get_color(), line.get_marker(), line.get_linestyle()

    assert look("causal") == look("SBM", "mine", "causal")


@pytest.mark.parametrize(
    "axes",
    [
        {"time.steps": [3, 6], "time.days": [1]},
        {"uncertainty.sigma_mw": [3, 6], "uncertainty": [{}]},
        {"models.ESBM1.mu": [0, 1], "models.3.mu": [0.5]},
    ],
)
def test_axes_that_override_each_other_are_refused(axes, tmp_path):
    with pytest.raises(eg.InputError, match="overrides"):
        swept(axes, tmp_path, ["none"])


def test_a_list_can_be_a_value(tmp_path):
    stores = [[], [{"bus": 6, "power_mw": 9, "energy_mwh": 9}]]
    without, stored = swept({"storage": stores}, tmp_path, ["none"]).cost
    assert stored < without and len(pd.read_csv(tmp_path / "summary.csv")) == 2


def test_a_model_is_another_once_a_module_behind_it_is_edited(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_method.py").write_text("import my_factor\nbattery = abs\n")
    (tmp_path / "my_factor.py").write_text("FACTOR = 0.1\n")
    method = __import__("my_method")
    model = ed.Model("mine", lambda fleet: method.battery(fleet))
    before = model.fingerprint()
    assert model.fingerprint() == before
    (tmp_path / "my_factor.py").write_text("FACTOR = 0.5\n")
    assert model.fingerprint() != before


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_wide_tables_with_greek_names_fit_an_articles_page(tmp_path):
    names = ["ESBM μ=½", "λ-bank & Ω_2", "causal", "clustered-SBM", "yardstick", "a long name"]
    table = points({(1, 1): 0.2, (1, 2): 0.4, (2, 1): 0.3, (2, 2): 0.5})
    summary = ed.summarize(pd.concat([table.assign(model=name) for name in names]))
    ed.run_case("letter", {"time.steps": 2}, models=["ESBM3", "yardstick"]).save(tmp_path / "run")
    tables = [ed.to_latex(summary), (tmp_path / "run" / "table.tex").read_text(encoding="utf-8")]
    body = "\n".join(rf"\noindent {each}\par" for each in tables)
    page = (
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "paper.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout.decode("latin-1")
