"""The README and the manual: their code runs, their links lead somewhere, their tables are true."""

import json
import re

import markdown
import pytest

import esbm_dispatch as ed
import esbm_grid as eg
from esbm_dispatch.casefile import schema
from esbm_dispatch.output.headline import headline
from esbm_grid import plots
from helpers import ROOT, blocks_of, run_blocks

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
#: The figures of that case whose last digit has moved since release 85d8e44.
MOVED_ON_THE_HOT_DAY = {"**38.2%**": "**38.1%**", "| 40.1% |": "| 40.0% |", "| 7.26 |": "| 7.24 |"}


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def assert_table_is_current(text, results, without=()):
    """Each model's row holds its η_w and its undelivered energy."""
    for name, row in headline(results.summary).drop(list(without), errors="ignore").iterrows():
        assert re.search(
            rf"\| {name} \|.* {row['η_w']} \| {row['undelivered MWh']} \|", text.replace("*", "")
        )


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_runs_and_links_resolve(page, cli, tmp_path):
    text = read(page)
    if page.name != "gallery.md":  # `make docs` runs that
        run_blocks(blocks_of(text), cli, tmp_path)
    for target in re.findall(r"(?:\]\(|src=\")(?!http)([^)#\"]+)", text):
        assert (page.parent / target).exists(), target
    if page.name == "README.md":
        assert cli("run")[0] == 0  # as `make study` does
    if page.name in ("README.md", "reproducing.md", "weather.md", "houses.md"):
        results = ed.load_results(tmp_path / "results")
        assert_table_is_current(text, results)
        released = read(f"tests/released/85d8e44/{page.name}")
        if page.name == "weather.md":
            for then, now in MOVED_ON_THE_HOT_DAY.items():
                released = released.replace(then, now)
        assert_table_is_current(released, results, ("causal2", "causal3"))


def test_every_public_name_and_case_key_is_documented():
    api, formats = read("docs/api.md"), read("docs/formats.md") + read("docs/inputs.md")
    assert [name for name in (*eg.__all__, *ed.__all__, *plots.__all__) if name not in api] == []
    assert not set(eg.__all__) - set(re.findall(r"\w+", read("docs/reference.md")))
    keys = {
        key for section in vars(schema).values() for key in getattr(section, "model_fields", ())
    }
    assert [key for key in keys if not re.search(rf"[`\[]{key}[`\]]", formats)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_notebooks_carry_their_outputs_and_no_warnings(path):
    cells = [cell for cell in json.loads(read(path))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]


def test_equations_become_mathml_and_dollars_stay_dollars():
    page = "From $1 to $2: $`x_t`$\n\n```math\n\\frac{a}{b}\n```\n"
    html = markdown.markdown(page, extensions=["tools.mathml"])
    assert "From $1 to $2: <math" in html and "<msub>" in html and "<mfrac>" in html
