"""The results of a study, as tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from esbm_grid.base.display import html_table
from esbm_grid.io.files import StrPath

from .headline import further_tables, headline, main_cautions
from .latex import headline_latex
from .tables import StudyTables, flat_row
from .writing import write_results

__all__ = ["FORMAT", "Results", "flat_row"]

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Results(StudyTables):
    """The results of a study.

    Attributes
    ----------
    table : DataFrame
        One row for each model.
    summary : dict
        The content of summary.json, with the `warnings` that the inputs raised.
    timeseries, temperatures : dict of DataFrame
        By model name.
    batteries : dict
        By model name, one battery or bank for each fleet.
    schedules : dict of Schedule
        For `audit` and `ac_check`. They exist only for a study run in this process.
    regions : Regions or None
        The same, for the report's Fig. 1 and Fig. 2.

    Examples
    --------
    >>> from esbm_dispatch import run_case
    >>> run_case("letter", {"time.steps": 2}, models=["SBM"]).table.undelivered_mwh.tolist()
    [0.0]
    """

    def save(self, folder: StrPath, formats: Sequence[str] = ("png",)) -> list[Path]:
        """Write the summary, tables, batteries, figures and report into `folder`.

        Figures are written in each of `formats`: png, svg or pdf. A failure leaves earlier
        results whole. Returns the files written.
        """
        return write_results(self, folder, formats)

    def to_latex(self) -> str:
        """The first table as `to_latex` writes it, with any published values beside ours."""
        return headline_latex(self)

    def __repr__(self) -> str:
        table = headline(self.summary).to_string()
        return "\n".join([self.summary["case"], table, *main_cautions(self.summary)])

    def _repr_html_(self) -> str:
        said = " ".join(main_cautions(self.summary))
        tables = html_table(self.summary["case"], headline(self.summary), said)
        for title, table in further_tables(self.summary).items():
            note = " ".join(self.summary["notes"]) if "published" in title else ""
            tables += html_table(title, table, note)
        return tables
