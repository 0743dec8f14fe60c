"""Varying one thing: the keys, the summary, the curves and the tables."""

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


def test_the_report_has_the_letters_figures_with_their_horizon(tmp_path):
    results = ed.run_case("letter", SHORT | {"time.steps": 2}, models=["ESBM1", "ESBM2"])
    results.save(tmp_path, ["svg"])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("Fig. 1.", "Fig. 2.", "RAF"))
    assert "ESBM2, μ = 0.04 at horizon 2" in (tmp_path / "fig-2.svg").read_text(encoding="utf-8")
