"""Programs written against an earlier release keep working."""

import importlib
import inspect
import json
import pickle
import shutil
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
import typer

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.commands.cli import app
from helpers import REFERENCE, ROOT, blocks_of, run_blocks

RELEASED = ROOT / "tests" / "released"


def released_names():
    """Each module, with the public names and classes' members that a release added to it."""
    for names_file in sorted(RELEASED.glob("*/names.txt")):
        for line in names_file.read_text().splitlines():
            module, *names = line.split()
            yield pytest.param(module, names, id=f"{names_file.parent.name}-{module}")


@pytest.mark.parametrize("name", (RELEASED / "modules.txt").read_text().split())
def test_every_module_path_still_imports(name):
    assert importlib.import_module(name).__name__.partition(".")[0] == name.partition(".")[0]


@pytest.mark.parametrize(("path", "names"), list(released_names()))
def test_every_name_is_still_there(path, names):
    module = importlib.import_module(path)

    def exists(name):
        owner, _, member = name.partition(".")
        found = getattr(module, owner, None)
        fields = getattr(found, "__dataclass_fields__", None) or getattr(found, "model_fields", ())
        # The members of an internal class are free to change.
        is_pinned = member and (".engine" not in path or owner in ed.__all__)
        return hasattr(module, owner) and (
            not is_pinned or member in fields or hasattr(found, member)
        )

    assert [name for name in names if not exists(name)] == []


def lines_of(name):
    return [
        line.split()
        for file in RELEASED.glob(f"*/{name}")
        for line in file.read_text().splitlines()
    ]


def test_every_public_argument_keeps_its_name_and_its_place():
    """A name that ends in = could only be given by keyword."""
    for module, name, *released in lines_of("arguments.txt"):
        now = inspect.signature(attrgetter(name)(importlib.import_module(module))).parameters
        names = [each for each in now if each != "self" and not each.startswith("_")]
        by_place = [each for each in released if not each.endswith("=")]
        assert names[: len(by_place)] == by_place, name
        assert {each.rstrip("=") for each in released} <= set(names), name
        assert all(
            now[new].default is not now[new].empty or now[new].kind == now[new].VAR_KEYWORD
            for new in names
            if new not in released and f"{new}=" not in released
        ), name


def test_every_option_of_a_command_is_still_there():
    commands = typer.main.get_command(app).commands
    for name, *released in lines_of("options.txt"):
        assert set(released) <= {option for each in commands[name].params for option in each.opts}


def test_the_old_names_of_the_weather_design_give_the_same_bank():
    from esbm_grid.causal.pacing import Taste
    from esbm_grid.causal.weather_design import moving_design
    from esbm_grid.model.envelope import envelope_of

    bank = eg.causal_bank(
        eg.sample_fleet(30), 2, 60, weather=eg.read_weather("greensboro", 60, "07-09")
    )
    design = moving_design(envelope_of(bank.fleet, bank.outlook), 2, 1.0, Taste())
    assert design.held == pytest.approx(bank.held)
    assert design.profile.high[:, 0] == pytest.approx(bank.batteries[0].x_max_mwh)
    with pytest.warns(eg.DataWarning, match="lost its certificate"):
        assert replace(bank, outlook=None, held=None).outlook is None


def test_the_weather_designs_steps_can_still_be_called_one_by_one():
    from esbm_grid.causal.groups import GroupedRows, Groups
    from esbm_grid.causal.weather_constants import FITTED
    from esbm_grid.causal.weather_shares import Margins, ShareChooser, largest_shares
    from esbm_grid.causal.weather_targets import level_targets
    from esbm_grid.model.bounds import StoreBounds

    ones = np.ones((6, 3))
    bounds = StoreBounds(ones, ones, -ones, ones, 0.9 * ones, ones)
    rows = GroupedRows(Groups(np.array([3])), bounds, bounds)
    targets = level_targets(rows, 1.0, FITTED)
    chooser = ShareChooser(rows, targets, np.zeros(3), 0.9)
    at_rest = np.zeros(1)
    share, written_off = chooser.choose(0, np.zeros(3), Margins(*ones[:4]), at_rest, at_rest)
    assert chooser.any_in(0) and not written_off.any()
    assert share == pytest.approx(largest_shares(rows, targets)[0])


def test_an_old_path_is_the_very_module_and_not_a_copy():
    from esbm_grid.certify.family import Family
    from esbm_grid.errors import InputError
    from esbm_grid.letter.certify import family

    assert (InputError, Family) == (eg.InputError, family.Family)
    assert pickle.loads(b"cesbm_grid.causal.bank\nBank\n.") is eg.Bank


@pytest.mark.slow
def test_the_released_manuals_code_runs(cli, tmp_path):
    names = run_blocks(
        blocks_of((RELEASED / "manual.md").read_text(encoding="utf-8")), cli, tmp_path
    )
    assert isinstance(names["bank"], eg.Bank)


def pages_that_have_changed():
    """Each with its code up to the last block that today's manual does not run in its place."""
    manual = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    today = {page.name: blocks_of(page.read_text(encoding="utf-8")) for page in manual}
    for page in sorted(RELEASED.glob("*/*.md")):
        same = today.get(page.name, [])
        blocks = blocks_of(page.read_text(encoding="utf-8"))
        while blocks and blocks[-1] in same:
            blocks.pop()

        # A sweep is slow, and no later block needs it.
        blocks = [each for each in blocks if not (each in same and "esbm-grid sweep" in each[2])]
        if blocks:
            yield pytest.param(blocks, id=f"{page.parent.name}-{page.name}")


@pytest.mark.slow
@pytest.mark.parametrize("blocks", list(pages_that_have_changed()))
def test_the_code_of_each_released_page_runs(blocks, cli, tmp_path):
    """`run_blocks` asserts that each command ends with status 0."""
    names = run_blocks(blocks, cli, tmp_path)
    assert names or any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_released_offer_keeps_its_keys_and_its_bank(cli, tmp_path):
    stored = ROOT / "tests" / "formats" / "1" / "offer"
    earlier = json.loads((stored / "offer.json").read_text(encoding="utf-8"))
    assert eg.load(stored / "bank.json").steps == 24
    shutil.copytree(stored, tmp_path / "offer")  # which a new offer may replace
    given = ["--weather", "greensboro", "--day", "07-09", "--step-minutes", 60, "--batteries", 1]
    files = [REFERENCE / "four-arrays.csv", "--prices", REFERENCE / "prices.csv"]
    assert cli("offer", *files, *given, "--out", "offer")[0] == 0
    now = json.loads((tmp_path / "offer" / "offer.json").read_text(encoding="utf-8"))
    assert now.keys() >= earlier.keys()
    assert (now["format"], now["certificate"]) == (1, earlier["certificate"])
