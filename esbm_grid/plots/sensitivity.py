"""A sweep's summary: curves against one parameter, a map for two, and paired differences."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..base.arrays import Bools
from ..base.columns import column_of
from ..base.errors import InputError, listing, require_choice
from .style import (
    FONT_POINTS,
    axis_label,
    model_colour,
    model_line,
    model_marker,
    plain,
    prepared,
    with_legend,
)

_TITLES = {
    "scale.bands": "Comfort band (×)",
    "scale.fleets": "Fleet size (×)",
    "scale.fleet_lines": "Fleet's line limits (×)",
    "fleet_line.f_max_mw": "Line limit (MW)",
    "scale.ratings": "Network's ratings (×)",
    "scale.lines": "All line limits (×)",
    "uncertainty.sigma_mw": "σ (MW)",
    "time.lookahead": "Look-ahead (steps)",
    "weather.error_c": "Forecast error (°C)",
}
_MODEL_TITLES = {
    "mu": "μ of {}",
    "horizon": "Horizon of {} (steps)",
    "batteries": "Batteries in {}",
}
_DELIVERED_MWH = 1e-6  # less than this undelivered is rounding
_LISTED_VALUES = 8  # up to so many get a tick each, and a figure in their cell


def parameters_of(summary: pd.DataFrame) -> list[str]:
    """The keys that take more than one value in a summary."""
    settings = summary.columns[: summary.columns.get_loc("model")]
    return [key for key in settings if summary[key].astype(str).nunique() > 1]


def parameter_title(key: str) -> str:
    owner, _, last = key.rpartition(".")
    if owner.startswith("models.") and last in _MODEL_TITLES:
        return _MODEL_TITLES[last].format(owner.removeprefix("models."))
    return _TITLES.get(key, key)


def _label_of(key: str) -> str:
    return parameter_title(key).replace("$", r"\$")


def _require_parameters(summary: pd.DataFrame, count: int) -> list[str]:
    keys = parameters_of(summary)
    if len(keys) != count:
        raise InputError(
            f"the summary varies {listing(keys) or 'only days and seeds'}. plot_sensitivity takes "
            "one parameter, plot_map two, and plot_differences any number. Choose among them, or "
            "select the rows of one value."
        )
    return keys


def require_measure(summary: pd.DataFrame, measure: str) -> None:
    if not {measure, f"{measure}_difference"} & set(summary.columns):
        known = [key.removesuffix("_difference") for key in summary if key.endswith("_difference")]
        raise InputError(
            f"the summary has no measure '{measure}'. Choose among {listing(known)}, or make it "
            f"with summarize(table, measure='{measure}')."
        )


def _axis_of(summary: pd.DataFrame, measure: str, difference: bool = False) -> tuple[str, int]:
    """The label of a measure's axis, and the factor on its values."""
    require_measure(summary, measure)
    less = plain(summary.reference.iloc[0]) if difference else None
    return axis_label(measure, less), column_of(measure).factor


def undelivered(rows: pd.DataFrame) -> Bools:
    missed_mwh = rows.reindex(columns=["undelivered_mwh"]).undelivered_mwh
    return np.asarray(missed_mwh > _DELIVERED_MWH)


def _explain_open_markers(ax: Axes, rows: pd.DataFrame) -> None:
    if undelivered(rows).any():
        ax.plot([], [], "o", color="#555555", mfc="white", ms=4, label="not all delivered")


def plot_sensitivity(
    summary: pd.DataFrame,
    measure: str = "wind_utilization",
    *,
    difference: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each model's mean against the one parameter of a sweep, with its confidence interval.

    A point at which a model leaves energy undelivered has an open marker.

    Parameters
    ----------
    summary : DataFrame
        From `esbm_dispatch.summarize`, or a sweep's ``summary.csv``.
    measure : str
        Any that the summary has, such as ``net_cost``. `summarize` adds others on request.
    difference : bool
        Whether to draw the difference from the reference model on the same days and seeds. Its
        interval is the one that says whether two models differ.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> summary = pd.DataFrame({"scale.bands": [1, 2], "model": "SBM", "cost": [9, 7]})
    >>> plot_sensitivity(summary, "cost").get_xlabel()
    'Comfort band (×)'
    """
    (key,) = _require_parameters(summary, 1)
    label, factor = _axis_of(summary, measure, difference)
    ax = prepared(ax, _label_of(key), label)
    endings = ("_difference", "_low", "_high") if difference else ("", "_mean_low", "_mean_high")
    values = factor * summary.reindex(columns=[measure + each for each in endings]).to_numpy(float)

    places, ticks = summary[key].to_numpy(), summary[key].unique()
    if summary[key].dtype.kind not in "iuf":  # words stand side by side
        places, words = pd.factorize(summary[key].astype(str))
        ax.set_xticks(range(len(words)), [plain(word) for word in words])
    elif len(ticks) <= _LISTED_VALUES:
        if ticks.min() > 0 and np.ptp(ticks) > 10 * ticks.min():
            ax.set_xscale("log")
            ax.minorticks_off()
        ax.set_xticks(ticks, [f"{value:g}" for value in ticks])

    names = list(summary.model.unique())
    is_drawn = np.isfinite(values[:, 0])
    if difference:
        is_drawn &= (summary.model != summary.reference).to_numpy()
        ax.axhline(0, color="black", linewidth=0.6)
    for number, name in enumerate(names):
        rows = np.flatnonzero(is_drawn & (summary.model == name).to_numpy())
        if not len(rows):
            continue
        rows = rows[np.argsort(places[rows])]
        mean, low, high = values[rows].T
        line = model_line(name, names)
        marker = {"marker": model_marker(name, names), "ms": 4, "color": line["color"]}
        ax.plot(places[rows], mean, linewidth=1.1, **(line | marker))
        ax.errorbar(
            places[rows], mean, (mean - low, high - mean), fmt="none", color=line["color"],
            linewidth=0.6, capsize=1.5 + number % 4, capthick=0.6,
        )  # fmt: skip
        missed = undelivered(summary)[rows]
        ax.plot(places[rows][missed], mean[missed], linestyle="none", mfc="white", **marker)
    _explain_open_markers(ax, summary[is_drawn])
    return with_legend(ax, 3.2)


def plot_map(
    summary: pd.DataFrame, model: str, measure: str = "wind_utilization", *, ax: Axes | None = None
) -> Axes:
    """One model's mean over the two parameters of a sweep. All models share one scale.

    A cell in which the model leaves energy undelivered has an asterisk.

    Parameters
    ----------
    summary : DataFrame
        From `esbm_dispatch.summarize`, or a sweep's ``summary.csv``.
    model : str
        Whose values to draw.
    measure : str
        As in `plot_sensitivity`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> grid = {"scale.bands": [1, 1, 2, 2], "scale.fleets": [1, 2, 1, 2]}
    >>> summary = pd.DataFrame({**grid, "model": "SBM", "cost": [9, 8, 7, 6]})
    >>> plot_map(summary, "SBM", "cost").get_ylabel()
    'Fleet size (×)'
    """
    keys = _require_parameters(summary, 2)
    require_choice("model", model, summary.model.unique().tolist())
    label, factor = _axis_of(summary, measure)
    ax = prepared(ax, *map(_label_of, keys))
    places = []
    for key, axis in zip(keys, (ax.xaxis, ax.yaxis), strict=True):
        is_number = summary[key].dtype.kind in "iuf"
        place, ticks = pd.factorize(
            summary[key] if is_number else summary[key].astype(str), is_number
        )
        words = [f"{tick:g}" if is_number else plain(tick) for tick in ticks]
        every = -(-len(ticks) // _LISTED_VALUES)
        axis.set_ticks(range(0, len(ticks), every), words[::every])
        places.append(place)

    across, up = places
    values = factor * summary[measure].to_numpy(float)
    own = np.flatnonzero(summary.model == model)
    grid = np.full((up.max() + 1, across.max() + 1), np.nan)
    grid[up[own], across[own]] = values[own]
    scale = {"vmin": np.nanmin(values), "vmax": np.nanmax(values)}
    image = ax.imshow(grid, origin="lower", aspect="auto", cmap="cividis", **scale)
    missed = undelivered(summary)
    for row in own[np.isfinite(values[own])]:
        figure = f"{values[row]:,.0f}" if abs(values[row]) >= 100 else f"{values[row]:.3g}"
        text = figure * (max(grid.shape) <= _LISTED_VALUES) + "*" * int(missed[row])
        is_dark = values[row] < 0.45 * scale["vmin"] + 0.55 * scale["vmax"]
        ax.text(
            across[row], up[row], text, color="white" if is_dark else "black", ha="center",
            va="center", fontsize=FONT_POINTS - 1,
        )  # fmt: skip
    bar = ax.figure.colorbar(image, ax=ax)
    bar.set_label(label, fontsize=FONT_POINTS)
    bar.ax.tick_params(labelsize=FONT_POINTS - 1)
    ax.set_title(
        plain(model) + " (* not all delivered)" * bool(missed[own].any()), fontsize=FONT_POINTS
    )
    ax.grid(visible=False)
    return ax


def plot_differences(
    summary: pd.DataFrame, measure: str = "wind_utilization", *, ax: Axes | None = None
) -> Axes:
    """Each model's mean difference from the reference model, with its confidence interval.

    A model that leaves energy undelivered has an open marker.

    Parameters
    ----------
    summary : DataFrame
        From `esbm_dispatch.summarize`, or a sweep's ``summary.csv``.
    measure : str
        As in `plot_sensitivity`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> row = {"model": "b", "reference": "a", "cost_difference": 3, "cost_high": 4}
    >>> plot_differences(pd.DataFrame([row]), "cost").get_xlabel()
    'Cost less that of a ($)'
    """
    label, factor = _axis_of(summary, measure, difference=True)
    ax = prepared(ax, label, "")
    others = summary[summary.model != summary.reference] if summary.model.nunique() > 1 else summary
    settings = parameters_of(summary)
    labels = []
    for place, (_, row) in enumerate(others.iterrows()):
        mean = factor * row[f"{measure}_difference"]
        half_width = np.nan_to_num(factor * row[f"{measure}_high"] - mean)
        colour = model_colour(row["model"], summary.model.unique())
        face = "white" if undelivered(others)[place] else colour
        marker = model_marker(row["model"], summary.model.unique())
        ax.errorbar(
            mean, place, xerr=half_width, fmt=marker, color=colour, mfc=face, ms=4, capsize=2, lw=1
        )
        labels.append(", ".join([plain(row["model"]), *(plain(row[key]) for key in settings)]))
    _explain_open_markers(ax, others)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return with_legend(ax)
