"""Writes the manual's table of result columns, from their one description."""

import re
from pathlib import Path

from esbm_grid.base.columns import COLUMNS

PAGE = Path(__file__).parents[1] / "docs" / "formats.md"
_PLACE = re.compile(r"(?<=<!-- columns -->\n).*?(?=<!-- end -->)", re.DOTALL)


def with_table(page):
    rows = [
        f"| `{key}` | {column.name} | {column.unit} | {column.meaning} |"
        for key, column in COLUMNS.items()
    ]
    table = "\n".join(
        ["", "| Key | Heading | Unit | Meaning |", "|---|---|---|---|", *rows, "", ""]
    )
    return _PLACE.sub(lambda _: table, page)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
