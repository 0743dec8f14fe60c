"""A sweep's models side by side at each value of its parameters, with confidence intervals."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from esbm_grid import InputError
from esbm_grid.base.columns import column_of
from esbm_grid.base.errors import require_choice, warn
from esbm_grid.io.files import write_atomically

from . import page
from .latex import to_latex
from .spreadsheet import csv_text
from .sweep_tables import MEASURES, main_measure, readable

if TYPE_CHECKING:
    from .figures import Drawing

__all__ = ["FILES", "MEASURES", "readable", "summarize", "write_comparison"]

FILES = ("summary.csv", "summary.tex", "summary.png", "report.html")
OWN_FIGURE = re.compile(r"summary(-(differences|undelivered|\d+))?\.(png|svg|pdf)")
_ALSO_AVERAGED = ("mu", "capacity_mwh", "net_cost")
_ENDINGS = ("", "_mean_low", "_mean_high", "_difference", "_low", "_high")
_REPEATS = ("time.day", "time.start", "weather.day", "seed")  # settings that draw another case


def summarize(
    table: pd.DataFrame,
    reference: str | None = None,
    confidence: float = 0.95,
    *,
    measure: str | None = None,
) -> pd.DataFrame:
    """Each model's means over days and seeds, and its differences from one model at those points.

    Days and seeds are repeats. Every other setting is a parameter, whose values get rows of their
    own. The intervals are Student's, and take the repeats as independent. That of a mean is cut off
    at what is possible, such as an η_w of 1.

    Parameters
    ----------
    table : DataFrame
        From `sweep`, or its ``sweep.csv``. A day or seed that failed at one value is left out at
        all, so that every mean is over the same repeats.
    reference : str, optional
        The model to compare with. By default, the first.
    confidence : float
        Of the intervals. They are NaN without repeats.
    measure : str, optional
        A further column of numbers to summarize.

    Returns
    -------
    DataFrame
        The parameters, ``model`` and ``points``, and ``left_out`` if repeats failed. For `measure`,
        ``wind_utilization``, ``undelivered_mwh``, ``cost``, ``net_cost``, ``mu`` and
        ``capacity_mwh``: the mean, with its interval from ``_mean_low`` to ``_mean_high``, and the
        mean ``_difference`` from the reference, with its interval from ``_low`` to ``_high``.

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
    settings = list(table.columns[: table.columns.get_loc("model")])
    if measure is not None:
        results = table.drop(columns=settings).dropna(axis=1, how="all").infer_objects()
        require_choice("measure", measure, list(results.select_dtypes("number")))
    table, left_out = _common_repeats(table, settings)
    labels = table[settings].astype(str)
    reference = table.model.iloc[0] if reference is None else reference
    require_choice("the reference model", reference, table.model.unique().tolist())
    parameters = [name for name in settings if name not in _REPEATS]
    wanted = dict.fromkeys([*MEASURES, *_ALSO_AVERAGED, measure])
    measures = [name for name in wanted if name is not None and name in table]

    values = table[measures].astype(float).set_axis(pd.MultiIndex.from_frame(labels))
    of_reference = values[(table.model == reference).to_numpy()].reindex(values.index)
    differences = (values - of_reference.to_numpy()).set_axis(table.index)
    rows = []
    for _, own in table.groupby([*(labels[name] for name in parameters), table.model], sort=False):
        row = {**own[[*parameters, "model"]].iloc[0], "reference": reference, "points": len(own)}
        if left_out:
            row["left_out"] = left_out
        for key in measures:
            column = column_of(key)
            mean, *ends = _mean_and_interval(own[key].astype(float), confidence)
            possible = np.clip(ends, min(column.least, mean), max(column.most, mean))
            paired = _mean_and_interval(differences.loc[own.index, key], confidence)
            names = (key + ending for ending in _ENDINGS)
            row |= dict(zip(names, (mean, *possible, *paired), strict=True))
        rows.append(row)
    return pd.DataFrame(rows)


def _common_repeats(table: pd.DataFrame, settings: list[str]) -> tuple[pd.DataFrame, int]:
    """The finished points of the repeats that every value has, and how many repeats that drops."""
    table = table.reset_index(drop=True)
    labels = table[settings].astype(str)
    repeat = pd.Series(map(tuple, labels[[k for k in settings if k in _REPEATS]].to_numpy()))
    value = pd.Series(map(tuple, labels[[k for k in settings if k not in _REPEATS]].to_numpy()))
    finished = table.model.notna()
    common = set.intersection(*(set(own) for _, own in repeat[finished].groupby(value[finished])))
    if not common:
        raise InputError(
            "no day or seed finished at every value, so the values cannot be compared. Mend the "
            "points that have an error, and sweep again."
        )
    return table[finished & repeat.isin(common)], repeat.nunique() - len(common)


def _mean_and_interval(sample: pd.Series, confidence: float) -> tuple[float, float, float]:
    sample = sample.dropna()
    half_width = sample.sem() * stdtrit(max(len(sample) - 1, 1), (1 + confidence) / 2)
    return sample.mean(), sample.mean() - half_width, sample.mean() + half_width


def _drawings(summary: pd.DataFrame, measure: str) -> Iterator[Drawing]:
    """Curves for one parameter, maps for two, and else the differences one by one."""
    from esbm_grid import plots
    from esbm_grid.plots.sensitivity import parameters_of

    varied = len(parameters_of(summary))
    curve = partial(plots.plot_sensitivity, summary)
    if varied == 1:
        yield "summary", "Each model's mean, with its 95% interval.", partial(curve, measure)
        if summary.model.nunique() > 1:
            caption = "Its difference from the reference on the same days and seeds."
            yield "summary-differences", caption, partial(curve, measure, difference=True)
        if summary.undelivered_mwh.any() and measure != "undelivered_mwh":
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
    measure: str | None = None,
) -> None:
    """Write `FILES` and further figures, in place of those of an earlier sweep."""
    from .figures import drawn, saved

    for file in out.iterdir():
        if file.name in FILES or OWN_FIGURE.fullmatch(file.name):
            file.unlink()
    if table.model.isna().all():
        return
    try:
        _common_repeats(table, list(table.columns[: table.columns.get_loc("model")]))
    except InputError as error:
        warn(f"there is no summary: {error}")
        return
    summary = summarize(table, reference, measure=measure)
    measure = measure or main_measure(summary)
    write_atomically(out / "summary.csv", csv_text(summary))
    write_atomically(out / "summary.tex", to_latex(summary, measure))

    cautions = list(warnings)
    if any(failed := table.error.dropna()):
        cautions.append(f"{len(failed):,} point(s) failed, and are left out.")
    if "left_out" in summary:
        cautions.append(
            f"{summary.left_out[0]:,} day(s) or seed(s) failed at some value. They are left out at "
            "every value, so that all means are over the same repeats."
        )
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
        page.figures(saved(drawn(_drawings(summary, measure)), out, formats)),
        page.table(readable(summary, measure)),
        f"<h2>Certificates</h2>{page.table(labels, 'words')}",
    ]
    write_atomically(out / "report.html", page.document(title, parts))
