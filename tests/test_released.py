"""Programs written against an earlier release keep working."""

import importlib
import json
import pickle
import shutil
from dataclasses import replace

import pytest

import esbm_grid as eg
from helpers import REFERENCE, ROOT, run_blocks

RELEASED = ROOT / "tests" / "released"


def released_names():
    """Each module of 5e518c9, with its public names and those of its classes' members."""
    for line in (RELEASED / "5e518c9" / "names.txt").read_text().splitlines():
        module, *names = line.split()
        yield pytest.param(module, names, id=module)


@pytest.mark.parametrize("name", (RELEASED / "modules.txt").read_text().split())
def test_every_module_path_still_imports(name):
    assert importlib.import_module(name).__name__.partition(".")[0] == name.partition(".")[0]


@pytest.mark.parametrize(("path", "names"), list(released_names()))
def test_every_name_is_still_there(path, names):
    module = importlib.import_module(path)

    def exists(name):
        owner, _, member = name.partition(".")
        found = getattr(module, owner, None)
        fields = getattr(found, "__dataclass_fields__", ())
        return hasattr(module, owner) and (not member or member in fields or hasattr(found, member))

    assert [name for name in names if not exists(name)] == []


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
    assert replace(bank, outlook=None, held=None).outlook is None


def test_an_old_path_is_the_very_module_and_not_a_copy():
    from esbm_grid.certify.family import Family
    from esbm_grid.errors import InputError
    from esbm_grid.letter.certify import family

    assert (InputError, Family) == (eg.InputError, family.Family)
    assert pickle.loads(b"cesbm_grid.causal.bank\nBank\n.") is eg.Bank


def test_the_library_has_at_most_three_loose_files():
    assert len(list((ROOT / "esbm_grid").glob("*.py"))) <= 3


def test_the_released_manuals_code_runs(cli, tmp_path):
    names = run_blocks((RELEASED / "manual.md").read_text(encoding="utf-8"), cli, tmp_path)
    assert isinstance(names["bank"], eg.Bank)


@pytest.mark.parametrize("page", sorted(RELEASED.glob("5e518c9/*.md")), ids=lambda page: page.name)
def test_the_code_of_each_released_page_runs(page, cli, tmp_path):
    """`run_blocks` asserts that each command ends with status 0."""
    names = run_blocks(page.read_text(encoding="utf-8"), cli, tmp_path)
    assert names or any(tmp_path.iterdir())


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
