"""No message names an option that its caller lacks."""

import ast
import inspect
from pathlib import Path

import pytest
import typer

import esbm_grid as eg
from esbm_dispatch.casefile import schema
from esbm_dispatch.commands.cli import app
from esbm_dispatch.commands.reading import READERS, options_of
from esbm_grid.io.options import options_named
from helpers import INPUTS, REFERENCE, ROOT

IO = ROOT / "esbm_grid" / "io"
TABLES = [IO / "tables.py", IO / "files.py", IO / "numbers.py"]
TIMES = [*TABLES, *(IO / "timeseries").glob("*.py")]
#: The modules whose messages each reader can pass on.
MODULES = {
    "fleet": [*TABLES, IO / "fleets.py"],
    "schedules": [*TABLES, IO / "schedules.py"],
    "limits": [*TABLES, IO / "limits.py"],
    "weather": [*TIMES, IO / "series.py", *IO.glob("weather*.py")],
    "prices": [*TIMES, IO / "series.py", IO / "prices.py", *(IO / "tariffs").glob("*.py")],
    "load": [*TIMES, IO / "series.py"],
    "log": [*TIMES, *(ROOT / "esbm_grid" / "fitting").glob("*.py")],
}
SECTIONS = {
    "fleet": schema.FleetSpec,
    "schedules": schema.FileSpec,
    "limits": schema.FileSpec,
    "weather": schema.WeatherSpec,
    "load": schema.SeriesSpec,
}


def named_in(role):
    """Only a series of power calls `holds_energy`; the other readers say what their cells are."""
    named = set()
    for module in MODULES[role]:
        tree = ast.parse(Path(module).read_text(encoding="utf-8"))
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            if function.name != "holds_energy" or role == "load":
                parts = function.body[1:] if ast.get_docstring(function) else function.body
                texts = (node for part in parts for node in ast.walk(part))
                texts = (n.value for n in texts if isinstance(n, ast.Constant))
                named.update(*(options_named(text) for text in texts if isinstance(text, str)))
    return named


@pytest.mark.parametrize("role", READERS)
def test_functions_commands_and_cases_have_every_option_that_a_message_names(role):
    named = named_in(role)
    assert named >= {"sheet", "encoding"}
    assert named <= set(inspect.signature(getattr(eg, READERS[role])).parameters)
    assert named <= set(options_of(role))
    if role in SECTIONS:
        assert named - {"timezone"} <= set(SECTIONS[role].model_fields)  # that is in [time]


def test_each_command_that_reads_a_table_takes_those_options():
    for command in typer.main.get_command(app).commands.values():
        names = {parameter.name for parameter in command.params}
        assert not names & set(READERS) or {"read", "timezone"} <= names, command.name


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("weather.units=F", "Did you mean 'unit'"),
        ("wether.unit=F", "Did you mean 'weather'"),
        ("limits.sheet=1", "needs --limits"),
        ("weather.where=EAST", "--read weather.where.COLUMN=VALUE"),
        ("weather.unit=Rankine", "C, F or K"),
        ("weather.unit", "has no value"),
    ],
)
def test_a_bad_option_gets_one_message(cli, given, message):
    files = [REFERENCE / "four-arrays.csv", "--weather", INPUTS / "weather-local.csv"]
    status, _, error = cli("aggregate", *files, "--read", given)
    assert status == 2 and message in error
