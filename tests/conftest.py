import gc
import os
import sys

import pyproj  # noqa: F401  PyPSA needs it, and it fails to load once HELICS has
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(200_000)  # as the command does, since the libraries' objects are many


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in an empty folder. Returns its status, output and error output."""
    from esbm_dispatch.commands.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["esbm-grid", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
