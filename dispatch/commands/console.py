"""What the command line prints. Users' text is never read as markup or as terminal codes."""

from __future__ import annotations

import re
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

_LOG_SECONDS = 10  # between lines of progress where there is no terminal to redraw


def _visible(text: object) -> str:
    return "".join(map(_printable, re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))))


def _printable(sign: str) -> str:
    """A sign that a legacy console lacks is spelt out: n₊ as n+, and μ as mu."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if sign.isascii() or sign.encode(encoding, "ignore"):
        return sign
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK"):
        return name.split()[-1].capitalize() if sign.isupper() else name.split()[-1].lower()
    spelt = unicodedata.normalize("NFKD", sign).replace("−", "-")
    return spelt.encode(encoding, "ignore").decode(encoding) or "?"


def say(text: str = "") -> None:
    print(_visible(text))


def complain(kind: str, text: object) -> None:
    print(f"{kind}: {_visible(text)}", file=sys.stderr)


def print_table(title: str, frame: pd.DataFrame) -> None:
    """Never cuts a number: where the terminal is too narrow, the table is drawn wider."""
    from rich import box

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("")
    for header in frame.columns:
        table.add_column(Text("\n".join(_visible(header).rsplit(" ", 1))), justify="right")
    for name, row in frame.iterrows():
        table.add_row(*(Text(_visible(cell)) for cell in (name, *row)))
    say(f"\n{title}")
    Console(width=1000, highlight=False).print(table)


def print_notes(title: str, notes: Iterable[str]) -> None:
    import textwrap

    if lines := list(notes):
        say(f"\n{title}")
        for line in lines:
            say(
                textwrap.fill(
                    line, Console().width, initial_indent="  - ", subsequent_indent="    "
                )
            )


def print_batteries(
    title: str, batteries: Mapping[str, Any], caveats: Mapping[str, str] | None = None
) -> None:
    import pandas as pd

    rows = [
        [*(f"{v:.5g}" for v in unit.means()), f"{getattr(unit, 'alpha_per_h', 0) or '':.5}"]
        for unit in batteries.values()
    ]
    titles = ("n₊ MW", "n₋ MW", "C MWh", "α 1/h")
    print_table(title, pd.DataFrame(rows, index=list(batteries), columns=titles))
    said = {name: str(unit.certificate) for name, unit in batteries.items()}
    print_certificates({name: said[name] + (caveats or {}).get(name, "") for name in said})


def print_certificates(said: Mapping[str, str]) -> None:
    names: dict[str, list[str]] = {}
    for name, words in said.items():
        names.setdefault(words, []).append(name)
    print_notes("Certificates", (f"{', '.join(who)}: {words}" for words, who in names.items()))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and occasional lines elsewhere. Both go to standard error."""
    console = Console(stderr=True)
    if not console.is_terminal:
        last = ("", 0.0)

        def log(label: str, done: int, total: int) -> None:
            nonlocal last
            if label != last[0] or done == total or time.monotonic() - last[1] > _LOG_SECONDS:
                last = (label, time.monotonic())
                complain(f"{done}/{total}", label)

        yield log
        return
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda label, done, total: bar.update(
            task, description=_visible(label), completed=done, total=total
        )


def print_summary(summary: dict[str, Any]) -> None:
    from ..output.headline import cautions, further_tables, headline

    print_table(summary["case"], headline(summary))
    for title, table in further_tables(summary).items():
        print_table(title, table)
    print_certificates(
        {m["name"]: m["certificate"] for m in summary["models"] if m["kind"] != "none"}
    )
    print_notes("Notes", [*cautions(summary), *summary["notes"]])
