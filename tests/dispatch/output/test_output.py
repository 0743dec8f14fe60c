import csv
import hashlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.output import writing
from esbm_dispatch.output.spreadsheet import csv_text
from esbm_grid import plots
from helpers import ROOT, write

NAME = "<b>$x"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    home = tmp_path_factory.mktemp("inputs")
    eg.example_fleet().to_frame().assign(id=["=1+1", NAME, "NA", "007"]).to_csv(
        home / "f.csv", index=False
    )
    text = f"""
        base = "letter"
        name = "{NAME}"
        notes = ["<script>alert(1)</script>"]
        time.steps = 12
        fleets = [{{ name = "{NAME}", file = "f.csv" }}]
        generators = [{{ name = '$\\nosuch$', bus = 1, max_mw = 400, cost_per_mwh = 9 }}]
        models = [{{ name = "=SUM(A1)", kind = "esbm" }}, {{ name = "../{NAME}", kind = "causal" }}]
    """
    write(home / "case.toml", text)
    return home


@pytest.fixture(scope="module")
def results(inputs):
    return ed.run_case(inputs / "case.toml")


@pytest.fixture(scope="module")
def saved(results, inputs):
    results.save(inputs / "out", ["svg", "pdf"])
    return inputs / "out"


def contents(out):
    return {file.name: file.read_bytes() for file in out.iterdir()}


@pytest.mark.slow
def test_a_result_folder_opens_whole(results, saved):
    loaded = ed.load_results(saved)
    assert loaded.summary == results.summary
    for name in results.timeseries:
        pd.testing.assert_frame_equal(loaded.timeseries[name], results.timeseries[name])
        pd.testing.assert_frame_equal(loaded.temperatures[name], results.temperatures[name])
    assert loaded.batteries["=SUM(A1)"] == results.batteries["=SUM(A1)"]
    assert {"dispatch.png", "dispatch.svg", "wind-utilization.pdf"} <= set(contents(saved))


@pytest.mark.slow
def test_results_record_their_inputs_but_no_folder(results, inputs, saved):
    summary = results.summary
    assert (
        summary["inputs"]["fleets.0.file"]
        == hashlib.sha256((inputs / "f.csv").read_bytes()).hexdigest()
    )
    assert (summary["seed"], summary["versions"]["esbm-grid"]) == (1, eg.__version__)
    assert not any(str(inputs).encode() in data for data in contents(saved).values())


@pytest.mark.slow
def test_users_text_stays_text(results, saved):
    page = (saved / "report.html").read_text(encoding="utf-8")
    for html in (page, results._repr_html_()):
        assert "&lt;b&gt;$x" in html
        assert NAME not in html
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "Not certified for rolling operation" in page
    for file in saved.glob("*.csv"):
        cells = [
            cell for row in csv.reader(file.read_text("utf-8-sig").splitlines()) for cell in row
        ]
        assert "'=SUM(A1)" in cells
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.slow
def test_the_plots_draw_the_results(results):
    name, table = "=SUM(A1)", results.table
    series, one = results.timeseries[name], results.series_of(name)
    curtailed = (1 - table.wind_utilization[name]) * series.wind_available_mw.sum() / 6
    assert plots.plot_curtailment(one).lines[0].get_ydata()[-1] == pytest.approx(
        curtailed, abs=1e-9
    )
    assert plots.plot_battery_state(one).lines[0].get_ydata()[1:] == pytest.approx(
        results.schedules[name].state_mwh[:, 0]
    )
    bars = [bar.get_width() for bar in plots.plot_wind_utilization(table).patches]
    assert bars == pytest.approx(list(100 * table.wind_utilization))
    assert [line.get_xdata()[0] for line in plots.plot_tradeoff(table).lines] == list(
        table.undelivered_mwh
    )
    path, low, high = plots.plot_temperatures(results.temperatures[name]).lines[:3]
    assert -low.get_ydata()[0] == high.get_ydata()[0] >= np.abs(path.get_ydata()).max() - 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["while writing", "while moving"])
def test_a_failed_run_leaves_earlier_results_whole(results, saved, monkeypatch, fault):
    before, replace = contents(saved), Path.replace

    def fail(*_):
        raise KeyboardInterrupt

    if fault == "while writing":
        monkeypatch.setattr(writing, "report_html", fail)
    else:
        monkeypatch.setattr(
            Path, "replace", lambda a, b: fail() if b == saved / "table.csv" else replace(a, b)
        )
    with pytest.raises(KeyboardInterrupt):
        results.save(saved)
    assert contents(saved) == before


@pytest.mark.slow
def test_a_new_run_replaces_only_what_a_run_wrote(results, tmp_path):
    write(tmp_path / "timeseries.csv", "mine")
    with pytest.raises(eg.InputError, match="would be overwritten"):
        results.save(tmp_path)
    (tmp_path / "timeseries.csv").rename(tmp_path / "mine.csv")
    results.save(tmp_path)
    plain = ed.run_case(write(tmp_path / "c.toml", 'network.source = "case9"\ntime.steps = 1'))
    written = {file.name for file in plain.save(tmp_path)}
    assert set(contents(tmp_path)) == written | {"mine.csv", "c.toml"}
    assert ed.load_results(tmp_path).table.cost["none"] == plain.table.cost["none"]


def test_files_of_format_1_still_open():
    """These files were written by the first release. Never write them again."""
    stored = ROOT / "tests" / "formats" / "1"
    results = ed.load_results(stored / "results")
    (battery,), (bank,) = results.batteries["ESBM"], results.batteries["bank"]
    assert (battery.horizon, battery.mu) == (4, pytest.approx(-0.1424, abs=1e-3))
    u_kw = bank.controller().step([0.1, 0.2])
    assert u_kw @ bank.fleet.count / 1e3 == pytest.approx(0.3)
    assert (len(results.timeseries["bank"]), bank.limits.lines) == (4, ("head", "lateral", "tie"))
    again = ed.run_case(stored / "case.toml").table
    assert again.cost["ESBM"] == pytest.approx(results.table.cost["ESBM"], rel=1e-6)


def test_ids_come_back_from_a_spreadsheet_safe_table(tmp_path):
    ids = ["=1+1", "-7", "'quoted", "'t Hooft"]
    table = eg.example_fleet().to_frame().assign(id=ids)
    assert eg.read_fleet(write(tmp_path / "f.csv", csv_text(table))).ids.tolist() == ids
