import json
import subprocess
import sys
from pathlib import Path

import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from helpers import REFERENCE, write

FEEDER = (REFERENCE / "feeder.csv", "--limits", REFERENCE / "feeder-limits.csv")
FIELDS = {"n_plus_mw", "n_minus_mw", "capacity_mwh", "alpha_per_h", "certificate"}


def test_aggregate_prints_one_json_object(cli):
    status, out, err = cli("aggregate", *FEEDER, "--horizon", 4, "--json", "--save", "b.json")
    answer = json.loads(out)
    assert (status, err, list(answer)) == (0, "", ["sbm", "nbm", "esbm"])
    assert set(answer["esbm"]) == FIELDS | {"horizon", "mu", "mu_upper"}
    assert answer["esbm"]["mu"] == eg.load("b.json").mu == pytest.approx(-0.1424, abs=1e-3)


@pytest.mark.slow
def test_aggregate_causal(cli):
    answer = json.loads(cli("aggregate", *FEEDER, "--causal", "--batteries", 3, "--json")[1])
    assert list(answer) == ["sbm", "nbm", "causal"]
    assert all(set(battery) == FIELDS for battery in answer["causal"])
    assert "any number of steps" in cli("aggregate", *FEEDER, "--causal")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["aggregate", "absent.csv"], "absent.csv: no such file"),
        (["aggregate", "."], "cannot be read"),
        (["aggregate", *FEEDER, "--horizon", 0], "horizon is 0"),
        (["aggregate", *FEEDER, "--causal", "--batteries", 0], "batteries is 0"),
        (["aggregate", *FEEDER, "--batteries", 2], "Add --causal"),
        (["aggregate", *FEEDER, "--save", FEEDER[0]], "would be overwritten"),
        (["run", "leter"], "Did you mean 'letter'"),
        (["run", "--models", "ESMB1"], "Did you mean 'ESBM1'"),
        (["run", "--formats", "gif"], "figure format"),
        (["run", "--set", "time.steps=999999"], "110000"),
        (["run", "--set", "time.days=9999"], "limit of 110,000"),
        (["run", "--set", "wind.7.bus=1"], "not a key"),
        (["run", "--set", "scale.fleets=2"], "baseline alone gives"),
        (["run", "--set", "scale.lines=0.05", "--set", "models=[]"], "window at step 0"),
        (["sweep"], "nothing to sweep"),
        (["sweep", "--seeds", "9..1"], "not a range"),
        (["sweep", "--seeds", "1..999999999"], "limit of 100,000"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, message):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.slow
def test_init_check_and_run(cli, tmp_path):
    assert cli("init", "study/my case.toml")[0] == 0
    assert cli("init", "study/my case.toml")[0] == 2
    assert "is valid" in cli("check", "study/my case.toml")[1]
    status, out, err = cli(
        "run", "study/my case.toml", "--set", "time.steps=3", "--closed-loop", "--ac-check"
    )
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert (status, summary["format"], summary["closed_loop"]) == (0, 1, True)
    assert "AC check of bank" in out
    assert "15/15" in err
    keys = {"name", "mu", "wind_utilization", "cost", "shed_mwh", "undelivered_mwh"} | FIELDS
    assert all(keys <= set(model) for model in summary["models"])


def test_check_lists_every_problem_at_once(cli, tmp_path):
    (tmp_path / "fleet.csv").write_text(
        (REFERENCE / "four-arrays.csv").read_text().replace("2.44", "-1")
    )
    text = """\
        [network]
        source = "case14"
        [time]
        step_minuts = 10
        lookahead = 0
        [[wind]]
        bus = 99
        file = "absent.csv"
        [[generators]]
        bus = 1
        max_mw = 10
        [[fleets]]
        file = "fleet.csv"
        [[models]]
        name = "a"
        kind = "casual"
    """
    status, _, err = cli("check", write(tmp_path / "case.toml", text))
    expected = [
        "line 4, time.step_minuts: this key is not known. Did you mean 'step_minutes'?",
        "line 5, time.lookahead: 0 is not allowed",
        "line 9, generators.0: 'cost_per_mwh' is missing",
        "line 16, models.0.kind: 'casual' is not known. Did you mean 'causal'?",
        "absent.csv: no such file",
        "fleet.csv, row 3, column 'c_th'",
        "no bus in service labelled '99'",
    ]
    assert (status, len(err.splitlines())) == (2, len(expected))
    assert [part for part in expected if part not in err] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "'network' is missing"),
        ("format = 2", "Upgrade"),
        ('network.source = "C:\\data\\x.m"', "Write paths with /"),
        ('base = "letter"\n[wind]\nbus = 1', "write [[wind]]"),
        ('base = "letter"\nload.column = "x"', "give one of file, values, synthetic"),
        ('base = "letter"\ntime.day = "01/02/2020"', "write 2020-01-31"),
        ('base = "letter"\ntime.timezone = "Mars/Base"', "IANA"),
        ('base = "letter"\nload.values = [5, 5]', "less than the fleets' baseline"),
        ('base = "letter"\nuncertainty.sigma_mw = nan', "finite"),
        ('base = "letter"\nmodels = [{ name = "a", kind = "sbm", horizon = 3 }]', "remove horizon"),
        ('base = "distinct-10k"\nmodels = [{ name = "a", kind = "yardstick" }]', "limit of 2,000"),
    ],
)
def test_bad_cases(cli, tmp_path, text, message):
    status, _, err = cli("check", write(tmp_path / "case.toml", text))
    assert status == 2
    assert "case.toml" in err
    assert message in err


def test_series_in_different_zones_are_not_lined_up_by_the_clock(cli, tmp_path):
    for name, zone in (("load", "Z"), ("wind", "+02:00")):
        rows = [f"2020-01-01T{hour:02}:00{zone},{200 + hour}" for hour in range(8)]
        write(tmp_path / f"{name}.csv", "\n".join(["time,mw", *rows]))
    text = """
        base = "letter"
        time.steps = 2
        load.file = "load.csv"
        wind = [{ bus = 8, file = "wind.csv" }]
    """
    case = write(tmp_path / "case.toml", text)

    # Midnight in UTC is 02:00 on the wind's clock. A time that is named is on that local clock.
    for settings, first_mw in (
        ({}, (200, 202)),
        ({"time.timezone": "UTC"}, (200, 202)),
        ({"time.start": "2020-01-01 05:00"}, (203, 205)),
    ):
        system = ed.check_case(case, settings).system
        assert (system.load_mw[0], system.farms[0].available_mw[0]) == first_mw

    # A leading file without a zone cannot say which of two clocks is its own.
    write(tmp_path / "plain.csv", "time,mw\n2020-01-01 03:00,200\n2020-01-01 04:00,200")
    write(tmp_path / "load.csv", (tmp_path / "wind.csv").read_text().replace("+02", "+01"))
    farms = "wind=[{bus=8, file='wind.csv'}, {bus=8, file='load.csv'}]"
    given = ["--set", "load.file=plain.csv", "--set", farms]
    assert "different time zones" in cli("check", case, *given)[2]
    assert cli("check", case, *given, "--set", "time.timezone=UTC+1")[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "pandas", "pydantic"}),
        (["aggregate", str(FEEDER[0])], {"pandapower", "pyomo", "matplotlib"}),
    ],
)
def test_commands_import_only_what_they_need(arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "esbm_dispatch", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not absent & imported


def test_a_file_given_as_an_override_is_found_in_the_working_folder(cli, tmp_path):
    eg.sample_fleet(7).to_frame().to_csv(tmp_path / "mine.csv", index=False)
    status, out, _ = cli("check", "feeder-33", "--set", "fleets=[{file='mine.csv', bus=6}]")
    assert (status, "7 devices" in out) == (0, True)
    assert "7 devices" in cli("check", "distinct-10k", "--set", "fleets.0.file=mine.csv")[1]


def test_overrides_take_paths_and_are_left_as_they_were(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleets = [{"file": Path("mine.csv"), "bus": 6}]
    case = ed.load_case("letter", {"fleets": fleets, "fleets.0.bus": 9})
    assert Path(case.fleets[0].file) == Path.cwd() / "mine.csv"
    assert fleets == [{"file": Path("mine.csv"), "bus": 6}]
