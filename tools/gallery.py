"""Runs each script of docs/gallery.md by itself, and saves the figure that stands under it."""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
DPI = 150
_SCRIPT = re.compile(r"```python\n(.*?)```\s+!\[[^\]]*\]\(([^)]+)\)", re.DOTALL)


def main():
    plt.switch_backend("Agg")
    page = (DOCS / "gallery.md").read_text(encoding="utf-8")
    scripts = _SCRIPT.findall(page)
    if len(scripts) != page.count("```python"):
        raise SystemExit("docs/gallery.md: each script needs its figure right under it.")
    for script, figure in scripts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            exec(script, {})
        if not plt.get_fignums():
            raise SystemExit(f"docs/gallery.md: the script of {figure} draws nothing.")
        plt.savefig(DOCS / figure, dpi=DPI)
        plt.close("all")


if __name__ == "__main__":
    main()
