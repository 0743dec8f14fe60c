"""Tables as people save them: CSV in any dialect, xlsx, or a DataFrame."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..base import ceilings
from ..base.arrays import Ints
from ..base.errors import InputError, listing, suggest, warn
from .files import StrPath, decode, read_bytes, unpacked

if TYPE_CHECKING:
    import pandas as pd

_HEADER_SEARCH_ROWS = 60
_GUARDED = re.compile(r"' *[=+\-@\t\r']")
_DELIMITERS = ",;\t|"
_UNIT = re.compile(
    r"(?:[kmg]?(?:wh?|va?r?|j)|°?[cfk]|deg ?[cf]|[%$€£1-]|eur|usd|gbp|pu|h|min|s|sec|m[2²]|utc"
    r"|per|cents?|ct|[¢p]|[öø]re|sek|nok|dkk|[/·* ])+",
    re.IGNORECASE,
)


def key(header: str) -> str:
    """A header without its letter case, spaces, brackets, dashes and underscores."""
    return re.sub(r"[\s_\-()\[\]\u200b\ufeff#]", "", header).casefold()


def as_text(cell: Any) -> str:
    """A cell as a label: trimmed, empty for a missing value, and '6' for the number 6.0."""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under their headers. `rows` are the row numbers that the user sees.

    `units` is the row of units under the header, if there is one. `titles` are the rows above it.
    """

    name: str
    headers: tuple[str, ...]
    cells: tuple[NDArray[Any], ...]
    rows: Ints
    delimiter: str = ""
    units: tuple[str, ...] = ()
    titles: tuple[tuple[str, ...], ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> int | None:
        """The position of the column called `name`, however it is spaced or capitalised."""
        matches = [at for at, header in enumerate(self.headers) if key(header) == key(name)]
        if len(matches) > 1:
            raise InputError(f"{self.name}: column '{name}' stands twice. Remove or rename one.")
        return matches[0] if matches else None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise InputError(f"{self.name}: no column '{name}'. {suggest(name, self.headers)}")
        return column

    def text(self, column: int) -> list[str]:
        cells = self.cells[column].tolist()
        return [cell.strip() if type(cell) is str else as_text(cell) for cell in cells]

    def labels(self, column: int) -> list[str]:
        """`text`, without the apostrophe that keeps a spreadsheet from taking it for a formula."""
        return [text[1:] if _GUARDED.match(text) else text for text in self.text(column)]

    def locate(self, position: int, column: int | str) -> str:
        header = self.headers[column] if isinstance(column, int) else column
        return f"{self.name}, row {self.rows[position]}, column '{header}'"

    def take(self, positions: Ints) -> Table:
        cells = tuple(column[positions] for column in self.cells)
        return replace(self, cells=cells, rows=self.rows[positions])

    def facts(self) -> dict[str, str]:
        """What the title rows state, by `key`: as "name: value", or as names over values."""
        facts = {}
        for row, below in itertools.zip_longest(self.titles, self.titles[1:], fillvalue=()):
            name, colon, value = ",".join(row).partition(":")
            if colon or len(row) == 2:
                name, value = (name, value) if colon else row
                facts[key(name)] = value.strip(" ,")
            if len(row) == len(below) > 2:
                facts |= dict(zip(map(key, row), below, strict=True))
        return facts

    def stated_for(self, column: int) -> str:
        """What the title rows say a column is in, as in "Units: time in UTC, output in kW"."""
        pattern = rf"(?:^|[,;:]\s*){re.escape(self.headers[column])} (?:is )?in ([^\s,;]+)"
        found = (re.search(pattern, ", ".join(row), re.IGNORECASE) for row in self.titles)
        return next((each[1] for each in found if each and self.headers[column]), "")

    def title(self, column: int) -> str:
        """A column's header, with its unit from the row below or from the title rows."""
        unit = (self.units[column] if self.units else "") or self.stated_for(column)
        return f"{self.headers[column]} [{unit}]" if unit else self.headers[column]


def read_table(
    source: StrPath | pd.DataFrame | pd.Series,
    expected: Collection[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    most_rows: int = ceilings.TABLE_ROWS,
) -> Table:
    """Read a table. Its header is the row that holds the most of the `expected` names."""
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, most_rows)
    name = str(source)
    data = unpacked(read_bytes(source), name)
    wanted = {key(word) for word in expected}
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old or password-protected workbook. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _assemble(name, _workbook_rows(name, data, wanted, sheet), wanted, "")
    text = decode(data, name, encoding)
    _require_rows(name, text.count("\n"), most_rows)
    head = text[:1_000_000].split("\n")[:_HEADER_SEARCH_ROWS]

    def header_score(delimiter: str) -> tuple[int, int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in head]
        score, position = _find_header(rows, wanted)
        return *score, -position

    try:
        delimiter = max(_DELIMITERS, key=header_score)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return _assemble(name, list(reader), wanted, delimiter)
    except csv.Error as error:
        raise InputError(f"{name}: not a table ({error}). Look for an unclosed quote.") from None


def _require_rows(name: str, rows: int, most: int) -> None:
    if rows > most + _HEADER_SEARCH_ROWS:
        raise InputError(f"{name}: past the limit of {most:,} rows. Cut it down.")


def _from_frame(frame: Any, most_rows: int) -> Table:
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"give a file's path or a pandas table, not a {type(frame).__name__}.")
    _require_rows("DataFrame", len(frame), most_rows)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if not any(frame.index.names) and not pd.api.types.is_numeric_dtype(frame.index):
        first = str(frame.index[0]) if len(frame) and frame.index.nlevels == 1 else ""
        frame = frame.rename_axis("time") if re.match(r"\d+[-/.]\d+[-/.]\d", first) else frame
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    if not len(frame):
        raise InputError("DataFrame: there are no rows.")
    cells = tuple(_cells(column) for _, column in frame.items())
    return Table("DataFrame", tuple(map(as_text, frame.columns)), cells, frame.index.to_numpy())


def _cells(column: pd.Series) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    if column.dtype.kind == "M":  # a log repeats each time for every house
        codes, distinct = column.factorize()
        return np.array([*map(str, distinct), None], dtype=object)[codes]
    return column.astype(object).where(column.notna(), None).to_numpy()


def _unnamed(row: Sequence[str], below: Sequence[str]) -> int:
    """How many first columns hold data and have no header, as pandas writes an index."""
    empty = len(list(itertools.takewhile(lambda cell: not cell, row)))
    has_data_below = empty <= len(below) and all(cell[:1].isdigit() for cell in below[:empty])
    return empty if has_data_below and empty < len(row) else 0


def _find_header(rows: Iterable[Sequence[Any]], wanted: set[str]) -> tuple[tuple[int, int], int]:
    """The score and position of the first row with the most wanted names, then the most cells."""
    best = (0, 0)
    position = 0
    head = [list(map(as_text, row)) for row in itertools.islice(rows, _HEADER_SEARCH_ROWS)]
    for at, (row, below) in enumerate(itertools.zip_longest(head, head[1:], fillvalue=())):
        words = [word for word in row if word]
        score = (len({key(word) for word in words} & wanted), len(words) + _unnamed(row, below))
        if score > best:
            best = score
            position = at
    return best, position


def _workbook_rows(name: str, data: bytes, wanted: set[str], sheet: str | None) -> list[list[Any]]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > ceilings.WORKBOOK_BYTES:
            raise InputError(
                f"{name}: past the limit of {ceilings.WORKBOOK_BYTES / 1e6:g} MB unpacked for a "
                "workbook. Save it as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some writers state a wrong size
            if sheet is None:
                scores = {t: _find_header(p.values, wanted)[0][0] for t, p in pages.items()}
                fits = [title for title, score in scores.items() if score == max(scores.values())]
                if len(fits) > 1 and scores[fits[0]]:
                    raise InputError(
                        f"{name}: sheets {fits} all hold such a table. Name the sheet: set sheet."
                    )
                sheet = fits[0]
            if sheet not in pages:
                raise InputError(f"{name}: no sheet '{sheet}'. {suggest(sheet, pages)}")
            return [list(row) for row in pages[sheet].values]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{name}: not a readable xlsx workbook ({error}). Save it again."
        ) from None


def _is_filler(row: Sequence[Any]) -> bool:
    """An empty row, or a comment."""
    first = as_text(row[0]) if row else ""
    if first and not first.startswith("#"):
        return False
    rest = [word for word in map(as_text, row[1:]) if word]
    return not rest or (bool(first) and not any(word[-1].isdigit() for word in rest))


def _assemble(name: str, rows: list[list[Any]], wanted: set[str], delimiter: str) -> Table:
    top = _find_header(rows, wanted)[1]
    kept = [at for at in range(top + 1, len(rows)) if not _is_filler(rows[at])]
    if not kept:
        raise InputError(f"{name}: no rows of data. Give a header row, and rows under it.")
    headers = [as_text(cell) for cell in rows[top]]
    while not headers[-1]:
        headers.pop()
    width = len(headers)
    if width > ceilings.TABLE_COLUMNS:
        raise InputError(f"{name}: past the limit of {ceilings.TABLE_COLUMNS:,} columns.")
    grid = np.full((len(kept), width), None, dtype=object)
    for position, at in enumerate(kept):
        row = rows[at]
        if len(row) > width and delimiter and any(map(as_text, row[width:])):
            raise InputError(
                f"{name}, row {at + 1}: {len(row)} cells under {width} headers. Put quotes around "
                f"values that contain {delimiter!r}, or add the missing header."
            )
        grid[position, : len(row)] = row[:width]
    above = [tuple(word for word in map(as_text, row) if word) for row in rows[:top]]
    titles = tuple(row for row in above if row)
    table = Table(name, tuple(headers), tuple(grid.T), np.array(kept) + 1, delimiter, (), titles)
    if len(kept) > 1 and (units := _units(grid[0])):
        return replace(table.take(np.arange(1, len(kept))), units=units)
    return table


def _units(row: Iterable[Any]) -> tuple[str, ...]:
    """The row as units, if it names at least one and holds no number or date."""
    words = tuple(as_text(cell).strip("[]() ") for cell in row)
    numeric = any(re.search(r"(?<![a-z^])\d(?!/[a-z])", word, re.IGNORECASE) for word in words)
    named = any(_UNIT.fullmatch(word) and word != "-" for word in words)
    return words if named and not numeric else ()


def warn_unused(table: Table, headers: Iterable[str]) -> None:
    warn(f"{table.name}: column(s) {listing(headers)} are not used.")
