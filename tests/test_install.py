"""The study needs nothing from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
ALONE = ["--no-deps", "--no-build-isolation", "--no-index"]


def from_wheel(tmp_path):
    litter = shutil.ignore_patterns(".*", "build", "*.egg-info", "results", "figures")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=litter)
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", tmp_path, source], check=True)
    return next(tmp_path.glob("*.whl"))


def from_git(_):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_the_study_runs_from_an_installed_copy(source, tmp_path):
    site, home = tmp_path / "site", tmp_path / "home"
    subprocess.run([*PIP, "install", *ALONE, "--target", site, source(tmp_path)], check=True)
    home.mkdir()
    (home / "dispatch.py").write_text("raise SystemExit('a user file shadowed the package')")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=home, env=environment, text=True
        )

    assert str(site) in run("-c", "import esbm_dispatch as ed; print(ed.shipped_cases())")
    run(site / "bin" / "esbm-grid", "init")
    run("-m", "esbm_dispatch", "run", "--models", "ESBM2")
    assert json.loads((home / "results" / "summary.json").read_text())["models"][0]["mu"] == 0.18
