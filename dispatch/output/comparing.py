"""A sweep's models side by side at each value of its parameters, with confidence intervals."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from scipy.special import stdtrit

from esbm_grid import InputError
from esbm_grid.base.errors import require_choice
from esbm_grid.io.files import write_atomically

from . import page
from .headline import MEASURES, readable
from .latex import to_latex
from .spreadsheet import csv_text

if TYPE_CHECKING:
    from .figures import Drawing

__all__ = ["FILES", "MEASURES", "readable", "summarize", "write_comparison"]

FILES = ("summary.csv", "summary.tex", "summary.png", "report.html")
OWN_FIGURE = re.compile(r"summary(-(differences|undelivered|\d+))?\.(png|svg|pdf)")
_ALSO_AVERAGED = ("mu", "capacity_mwh", "net_cost")
_REPEATS = ("time.day", "time.start", "weather.day", "seed")  # settings that draw another case


def summarize(
    table: pd.DataFrame, reference: str | None = None, confidence: float = 0.95
) -> pd.DataFrame:
    """Each model's means over days and seeds, and its differences from one model at those points.

    Days and seeds are repeats. Every other setting is a parameter, whose values get rows of their
    own. The intervals are Student's, and take the repeats as independent.

    Parameters
    ----------
    table : DataFrame
        From `sweep`, or its ``sweep.csv``. Failed points are left out.
    reference : str, optional
        The model to compare with. By default, the first.
    confidence : float
        Of the intervals. They are NaN without repeats.

    Returns
    -------
    DataFrame
        The parameters, ``model`` and ``points``. For ``wind_utilization``, ``undelivered_mwh``,
        ``cost``, ``net_cost``, ``mu`` and ``capacity_mwh``: the mean, with its interval from
        ``_mean_low`` to ``_mean_high``, and the mean ``_difference`` from the reference, with its
        interval from ``_low`` to ``_high``.

    Examples
    --------
    >>> points = {"seed": [1, 1, 2, 2], "model": ["a", "b"] * 2, "cost": [10, 12, 20, 24]}
    >>> summarize(pd.DataFrame(points)).cost_difference.tolist()
    [0.0, 3.0]
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}; give a share such as 0.95.")
    if "model" not in table or table.model.isna().all():
        raise InputError("the table has no finished point to summarize. Give one from sweep.")
    table = table[table.model.notna()]
    settings = list(table.columns[: table.columns.get_loc("model")])
    labels = table[settings].astype(str)
    reference = table.model.iloc[0] if reference is None else reference
    require_choice("the reference model", reference, table.model.unique().tolist())
    parameters = [name for name in settings if name not in _REPEATS]
    measures = [name for name in (*MEASURES, *_ALSO_AVERAGED) if name in table]

    values = table[measures].astype(float).set_axis(pd.MultiIndex.from_frame(labels))
    of_reference = values[(table.model == reference).to_numpy()].reindex(values.index)
    differences = (values - of_reference.to_numpy()).set_axis(table.index)
    rows = []
    for _, own in table.groupby([*(labels[name] for name in parameters), table.model], sort=False):
        row = {**own[[*parameters, "model"]].iloc[0], "reference": reference, "points": len(own)}
        for measure in measures:
            mean = _mean_and_interval(own[measure].astype(float), confidence)
            paired = _mean_and_interval(differences.loc[own.index, measure], confidence)
            endings = ("", "_mean_low", "_mean_high", "_difference", "_low", "_high")
            row |= {measure + end: each for end, each in zip(endings, mean + paired, strict=True)}
        rows.append(row)
    return pd.DataFrame(rows)


def _mean_and_interval(sample: pd.Series, confidence: float) -> tuple[float, float, float]:
    sample = sample.dropna()
    half_width = sample.sem() * stdtrit(max(len(sample) - 1, 1), (1 + confidence) / 2)
    return sample.mean(), sample.mean() - half_width, sample.mean() + half_width


def _drawings(summary: pd.DataFrame) -> Iterator[Drawing]:
    """Curves for one parameter, maps for two, and else the differences one by one."""
    from esbm_grid import plots
    from esbm_grid.plots.sensitivity import parameters_of

    measure = "cost" if summary.wind_utilization.isna().all() else "wind_utilization"
    varied = len(parameters_of(summary))
    curve = partial(plots.plot_sensitivity, summary)
    if varied == 1:
        yield "summary", "Each model's mean, with its 95% interval.", partial(curve, measure)
        if summary.model.nunique() > 1:
            caption = "Its difference from the reference on the same days and seeds."
            yield "summary-differences", caption, partial(curve, measure, difference=True)
        if summary.undelivered_mwh.any():
            caption = "The energy that the devices did not deliver."
            yield "summary-undelivered", caption, partial(curve, "undelivered_mwh")
    elif varied == 2:
        for number, model in enumerate(summary.model.unique()):
            stem = f"summary-{number}" if number else "summary"
            yield stem, f"The mean of {model}.", partial(plots.plot_map, summary, model, measure)
    else:
        caption = "Each model's mean difference from the reference, with its 95% interval."
        yield "summary", caption, partial(plots.plot_differences, summary, measure)


def write_comparison(
    table: pd.DataFrame,
    reference: str | None,
    title: str,
    warnings: Sequence[str],
    out: Path,
    formats: Sequence[str] = (),
) -> None:
    """Write `FILES` and further figures, in place of those of an earlier sweep."""
    from .figures import drawn, saved

    for file in out.iterdir():
        if file.name in FILES or OWN_FIGURE.fullmatch(file.name):
            file.unlink()
    if table.model.isna().all():
        return
    summary = summarize(table, reference)
    write_atomically(out / "summary.csv", csv_text(summary))
    write_atomically(out / "summary.tex", to_latex(summary))

    cautions = list(warnings)
    if any(failed := table.error.dropna()):
        cautions.append(f"{len(failed):,} point(s) failed, and are left out.")
    # A parameter such as μ or the horizon changes what a model is certified for.
    labels = table.dropna(subset="model").drop_duplicates(["model", "certificate"])
    labels = labels.set_index("model")[["certificate"]].rename_axis(None).sort_index(kind="stable")
    repeats = "There are no repeats, and so no intervals: add days or seeds for those. "
    if summary.points.max() > 1:
        repeats = (
            f"Means over {summary.points.max():,} days or seeds, ± half their 95% confidence "
            "intervals. Those take the repeats as independent; consecutive days are not quite, so "
            "they are somewhat too narrow for them. "
        )
    parts = [
        f"<p>{repeats}Δ is the difference from {escape(str(summary.reference[0]))} at the same "
        "points. A model that leaves energy undelivered has not earned its η_w.</p>",
        page.warnings(cautions),
        page.figures(saved(drawn(_drawings(summary)), out, formats)),
        page.table(readable(summary)),
        f"<h2>Certificates</h2>{page.table(labels, 'words')}",
    ]
    write_atomically(out / "report.html", page.document(title, parts))
