"""What a report says first, and the one description of the results' columns."""

import re

import pytest

import esbm_dispatch as ed
from esbm_dispatch.output.findings import findings
from esbm_grid.base.columns import COLUMNS
from helpers import ROOT
from tools.columns import with_table


@pytest.fixture(scope="module")
def letter():
    return ed.run_case("letter", models=["none", "NBM", "SBM", "ESBM3", "causal", "causal3"])


def test_the_findings_are_worked_out_from_the_results(letter):
    best, missed, behind, published = findings(letter.summary)
    table = letter.table
    assert "in full is causal:" in best  # the NBM is cheaper, but is not delivered
    assert f"${table.net_cost['none'] - table.net_cost['causal']:,.0f} less" in best
    assert f"{table.undelivered_mwh['NBM']:.2f} MWh with NBM" in missed and "SBM" not in missed
    assert re.search(r"17.24 MW .*ESBM3 gives 43.1%.*causal3 gives 54.4%", behind)
    assert "the published order" in published and "12.3 points" in published


def test_a_study_without_wind_is_judged_by_its_cost():
    results = ed.run_case("letter", {"wind": [], "time.steps": 6}, models=["none", "SBM"])
    (found,) = findings(results.summary)
    assert "wind" not in found and f"${results.table.net_cost['SBM']:,.0f}" in found


@pytest.mark.slow
def test_findings_caveat_and_table_come_before_the_figures_and_the_rest_is_folded(letter, tmp_path):
    letter.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    marks = (
        "Without flexible loads",
        "Necessary battery",
        "Fitted to",
        "<table",
        "<img",
        "<details",
    )
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places) and page[: places[-1]].count("<table") == 1


def test_the_manuals_table_of_columns_is_current():
    page = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    assert with_table(page) == page


def test_every_number_of_a_result_is_described():
    settings = {"time.steps": 8, "commitment": {"solve": True}, "reserves.down_mw": 5}
    table = ed.run_case("reserve-day", settings, models=["none", "ESBM", "yardstick"]).table
    keys = {key.removeprefix("published_") for key in table.select_dtypes("number")}
    assert keys - set(COLUMNS) == {"horizon", "mu_upper"}  # which belong to the certificate
