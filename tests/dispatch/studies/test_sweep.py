import importlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.studies import sweeping
from helpers import write

AXES = {"seed": [1, 2, 3, 4], "uncertainty.sigma_mw": [20, 55]}
MODELS = ["SBM", "ESBM1"]


@pytest.fixture(scope="module")
def case():
    return ed.load_case("letter", {"time.steps": 60})


def in_process(case, axes, out, **options):
    with ThreadPoolExecutor(1) as serial:
        return ed.sweep(case, axes, out, executor=serial, **options)


@pytest.fixture(scope="module")
def serial(case, tmp_path_factory):
    return in_process(case, AXES, tmp_path_factory.mktemp("serial"), models=MODELS)


@pytest.mark.slow
def test_a_sweep_is_its_runs_in_one_tidy_table(case, serial):
    alone = ed.run_case(case, {"seed": 3, "uncertainty.sigma_mw": 20}, models=["SBM"]).table
    indexed = serial.set_index([*AXES, "model"], verify_integrity=True)
    assert (len(indexed), indexed.cost[3, 20, "SBM"]) == (16, alone.cost["SBM"])
    assert serial.cost.nunique() > 8


def kill_once(victims):
    """A progress callback that kills one worker when the first point has arrived."""
    killed = []

    def progress(done, _):
        if done == 1 and not killed:
            killed.append(victims()[0])
            os.kill(killed[0], signal.SIGKILL)

    return progress, killed


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results_even_when_a_worker_dies(
    case, serial, tmp_path, monkeypatch
):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        ed.dask_executor(cluster.scheduler_address) as executor,
    ):
        pd.testing.assert_frame_equal(
            ed.sweep(case, AXES, tmp_path / "a", models=MODELS, executor=executor), serial
        )
        assert eg.esbm(eg.example_fleet(), method="grid", executor=executor).mu == 0.72
        write(tmp_path / "only_here.py", "def build(fleet):\n    return []\n")
        monkeypatch.syspath_prepend(tmp_path)
        own = ed.Model("own", importlib.import_module("only_here").build)
        lost = ed.sweep(case, {"seed": [1]}, tmp_path / "c", models=[own], executor=executor)
        assert "a worker cannot load the model" in lost.error[0]
        monkeypatch.undo()
        progress, killed = kill_once(lambda: [worker.pid for worker in cluster.workers.values()])
        table = ed.sweep(
            case, AXES, tmp_path / "b", models=MODELS, executor=executor, progress=progress
        )
    assert killed
    pd.testing.assert_frame_equal(table, serial)


@pytest.mark.slow
def test_a_killed_local_worker_loses_nothing(case, serial, tmp_path):
    def workers():
        children = psutil.Process().children()
        return [
            c.pid
            for c in children
            if c.status() != "zombie" and "LokyProcess" in " ".join(c.cmdline())
        ]

    progress, killed = kill_once(workers)
    table = ed.sweep(case, AXES, tmp_path, models=MODELS, workers=2, progress=progress)
    assert killed
    pd.testing.assert_frame_equal(table, serial)


@pytest.mark.slow
def test_a_killed_sweep_resumes(case, serial, tmp_path):
    command = [
        sys.executable,
        "-m",
        "esbm_dispatch",
        "sweep",
        "--seeds",
        "1..4",
        "--sigmas",
        "20,55",
    ]
    command += [
        "--set",
        "time.steps=60",
        "--models",
        "SBM,ESBM1",
        "--workers",
        "1",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL)
    while process.poll() is None and len(list(tmp_path.glob("points/*.json"))) < 2:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    torn, *kept = sorted(tmp_path.glob("points/*.json"))
    torn.write_text(torn.read_text()[:100])
    seen = []
    table = in_process(
        case, AXES, tmp_path, models=MODELS, progress=lambda done, _: seen.append(done)
    )
    assert 1 <= len(kept) < 7
    assert seen == list(range(len(kept), 9))
    pd.testing.assert_frame_equal(table, serial)


def test_a_changed_input_is_never_answered_from_an_old_point(tmp_path):
    text = 'base = "letter"\ntime.steps = 2\nfleets = [{ file = "f.csv" }]'
    case, capacities = write(tmp_path / "case.toml", text), []
    for size in (1, 0.5):
        eg.example_fleet().scaled(size).to_frame().to_csv(tmp_path / "f.csv", index=False)
        capacities += list(
            in_process(case, {"seed": [1, 1]}, tmp_path, models=["SBM"]).capacity_mwh
        )
    assert capacities == pytest.approx([2.52, 1.26], abs=1e-3)


def test_one_failing_point_does_not_lose_the_others(case, tmp_path, monkeypatch):
    run_point = sweeping.run_point
    monkeypatch.setattr(
        sweeping, "run_point", lambda p: 1 / 0 if p.case.scale.lines == 2 else run_point(p)
    )
    with pytest.warns(eg.DataWarning, match="scale.fleet_lines"):
        table = in_process(case, {"scale.lines": [0.3, 2, 1]}, tmp_path, models=["ESBM3"])
    assert "baseline alone" in table.error[0]
    assert "ZeroDivisionError" in table.error[1]
    assert (table.mu[2], table.error[2]) == (-0.33, None)
    assert len(list(tmp_path.glob("points/*.json"))) == 1


@pytest.mark.slow
def test_pyomos_own_interface_on_a_worker_with_two_threads(tmp_path):
    case = ed.load_case("letter", {"time.steps": 8, "dispatch.solver": "appsi_highs"})
    here = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **here) as cluster,
        ed.dask_executor(cluster.scheduler_address) as executor,
    ):
        table = ed.sweep(case, {"seed": [1, 2, 3, 4]}, tmp_path, models=["SBM"], executor=executor)
    assert table.cost.nunique() == 4


@pytest.mark.slow
def test_ctrl_c_ends_a_sweep_without_a_traceback(tmp_path):
    command = [
        sys.executable,
        "-m",
        "esbm_dispatch",
        "sweep",
        "--seeds",
        "1..200",
        "--out",
        tmp_path,
    ]
    process = subprocess.Popen(
        [*command, "--models", "SBM", "--workers", "2"], start_new_session=True, text=True,
        stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while process.poll() is None and not list(tmp_path.glob("points/*.json")):
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode
