"""One look for all figures: column width, type size, and a colour for each model."""

from __future__ import annotations

import colorsys
import zlib
from collections.abc import Iterable, Sequence
from itertools import chain, count
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from ..base.arrays import Floats
from ..base.columns import column_of
from ..base.errors import require_choice
from ..io.files import StrPath

COLUMN_INCHES = (3.5, 2.7)
FONT_POINTS = 8
FORMATS = ("png", "svg", "pdf")

# Colour-blind-safe palettes: Okabe and Ito's, then Paul Tol's "muted".
_MODEL_COLOURS = {
    "none": "#999999",
    "nbm": "#D55E00",
    "sbm": "#0072B2",
    "esbm": "#009E73",
    "esbm1": "#009E73",
    "esbm2": "#56B4E9",
    "esbm3": "#E69F00",
    "esbm-t9": "#999933",
    "causal": "#CC79A7",
    "causal2": "#AA4499",
    "causal3": "#661144",
    "bank": "#882255",
    "yardstick": "#000000",
}
SERIES_COLOURS = ("#332288", "#44AA99", "#997700", "#CC6677", "#117733", "#AA4499", "#88CCEE")
_SPARE_COLOURS = (
    "#332288", "#EE3377", "#117733", "#8C510A", "#00C2D1", "#AA33EE", "#CCBB00",
    "#B2182B", "#66CC44", "#5566FF", "#FF9980", "#005555", "#BBAAEE",
)  # fmt: skip
_DASHES = (
    (), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 1.5), (2.2, 1.2), (5, 1.2, 1, 1.2, 1, 1.2),
    (1, 2.8), (8, 1.2, 2.5, 1.2), (3, 3), (1, 1, 1, 3.5),
)  # fmt: skip
MARKERS = "osD^v<>ph*XP"
#: Of the usual models' markers and dashes.
_MODEL_PLACES = {
    "causal": 0, "esbm": 1, "esbm1": 1, "yardstick": 2, "sbm": 3, "nbm": 4, "esbm2": 5, "esbm3": 6,
    "none": 7, "esbm-t9": 8, "causal2": 9, "causal3": 10,
}  # fmt: skip
_LETTER_INCHES = 0.15
_LABEL_WIDTH = 0.2  # of an axis
_LABEL_HEIGHT = 0.058
_LEADER = {
    "arrowstyle": "-", "color": "#777777", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3,
    "patchA": None,
}  # fmt: skip
FLEET_COLOUR = "#BBBBBB"
_LONGEST_LABEL = 22
_LEGEND_CHARACTERS = 60  # across one column of a page
_GOLDEN = (5**0.5 - 1) / 2


def model_colour(name: str, among: Iterable[str] = ()) -> str:
    """The colour of a model in every figure.

    Parameters
    ----------
    name : str
        The model. The letter's models have fixed colours, and others one that follows the name.
    among : list of str
        All the models of a study. No two of them get the same colour.

    Returns
    -------
    str
        As ``#RRGGBB``.

    Examples
    --------
    >>> model_colour("bank4") != model_colour("bank8")
    True
    """
    names = list(dict.fromkeys([*among, name]))
    given: dict[str, str] = {}
    for each in names:
        if _usual_colour(each) not in given.values():
            given[each] = _usual_colour(each)
    hues = (mpl.colors.to_hex(colorsys.hsv_to_rgb(k * _GOLDEN % 1, 0.8, 0.7)) for k in count())
    spare = (colour for colour in chain(_SPARE_COLOURS, hues) if colour not in given.values())
    for each in names:
        given[each] = given.get(each) or next(spare)
    return given[name]


def _usual_colour(name: str) -> str:
    """Names that differ only in a closing number, as bank4 and bank8, get different colours."""
    stem = str(name).rstrip("0123456789")
    place = zlib.crc32(stem.encode()) + int(str(name)[len(stem) :][-9:] or 0)
    return _MODEL_COLOURS.get(str(name).casefold(), _SPARE_COLOURS[place % len(_SPARE_COLOURS)])


def dashes(number: int) -> Any:
    """A style for the line with this number. The first is solid."""
    pattern = _DASHES[number % len(_DASHES)]
    return (0, pattern) if pattern else "-"


def _place_among(name: str, among: Iterable[str], choices: int) -> int:
    """A number that follows the name, as its colour does, unless another model has taken it."""
    given: dict[str, int] = {}
    for each in dict.fromkeys([*among, name]):
        own = str(each).casefold()
        usual = _MODEL_PLACES.get(own, zlib.crc32(own.encode())) % choices
        free = ((usual + more) % choices for more in range(choices))
        given[each] = next((place for place in free if place not in given.values()), usual)
    return given[name]


def model_marker(name: str, among: Iterable[str] = ()) -> str:
    """The marker of a model in every figure."""
    return MARKERS[_place_among(name, among, len(MARKERS))]


def model_line(name: str, among: Iterable[str]) -> dict[str, Any]:
    """A model's colour, dashes and label, so that lines differ in grey print too."""
    names = list(among)
    style = dashes(_place_among(name, names, len(_DASHES)))
    return {"color": model_colour(name, names), "linestyle": style, "label": plain(name)}


def plain(text: object) -> str:
    """A user's name as a label: never mathematics, never hidden, never too long to fit."""
    label = " ".join(str(text).split())
    if len(label) > _LONGEST_LABEL:
        label = label[: _LONGEST_LABEL - 8] + "…" + label[-7:]
    return ("\u200b" if label.startswith("_") else "") + label.replace("$", r"\$")


def axis_label(key: str, less: str | None = None) -> str:
    """For a column of the results, or for its difference from that of the model `less`."""
    column = column_of(key)
    words = column.long_name or column.name
    unit = column.unit
    if less is not None:
        words = column.name if column.unit == "%" else words
        words += f" less that of {less}"
        unit = column.unit_of_difference
    if words[0].isascii() and "_" not in words.replace("η_w", ""):
        words = words[0].upper() + words[1:]
    words = words.replace("η_w", "η$_w$")
    return f"{words} ({unit})" if unit else words


def panels(rows: int = 1, columns: int = 1) -> list[Axes]:
    """The axes of a new figure, each one IEEE column wide. Several carry (a), (b) and so on.

    Parameters
    ----------
    rows, columns : int
        How many panels there are down and across.

    Returns
    -------
    list of Axes
        Row by row.

    Examples
    --------
    >>> len(panels(1, 2))
    2
    """
    import matplotlib.pyplot as plt

    return panels_on(plt.figure(dpi=130), rows, columns)


def panels_on(figure: Figure, rows: int, columns: int) -> list[Axes]:
    has_letters = 1 < rows * columns <= len(ascii_lowercase)
    height = COLUMN_INCHES[1] + has_letters * _LETTER_INCHES
    figure.set_size_inches(COLUMN_INCHES[0] * columns, height * rows)
    figure.set_layout_engine("constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for letter, ax in zip(ascii_lowercase if has_letters else "", axes, strict=False):
        ax.annotate(
            f"({letter})", (0.5, 0), xycoords=ax.xaxis.label, xytext=(0, -3),
            textcoords="offset points", ha="center", va="top", fontsize=FONT_POINTS,
        )  # fmt: skip
    return axes


def label_points(ax: Axes, names: Sequence[str], x: Floats, y: Floats, left: bool = False) -> None:
    """Write each name beside its point. Names that would meet move apart, on a thin line.

    The axes' limits must be final.
    """
    if not len(names):
        return
    across, up = ax.transLimits.transform(np.c_[x, y]).T
    aside = -0.05 if left else 0.05
    by_x = np.argsort(across, kind="stable")
    for crowd in np.split(by_x, np.flatnonzero(np.diff(across[by_x]) > _LABEL_WIDTH) + 1):
        crowd = crowd[np.argsort(up[crowd], kind="stable")]
        # The heights nearest to the points' own that keep a line of text between them.
        least = np.arange(len(crowd)) * min(_LABEL_HEIGHT, 0.96 / len(crowd))
        heights = np.clip(isotonic_regression(up[crowd] - least).x, 0.02, 0.98 - least[-1]) + least
        for at, height in zip(crowd, heights, strict=True):
            ax.annotate(
                plain(names[at]), (x[at], y[at]), xytext=(across[at] + aside, height),
                textcoords="axes fraction", va="center", ha="right" if left else "left",
                fontsize=FONT_POINTS - 1, arrowprops=_LEADER | {"relpos": (int(left), 0.5)},
                annotation_clip=False,
            )  # fmt: skip


def prepared(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    ax = ax or panels()[0]
    ax.set_xlabel(x_label, fontsize=FONT_POINTS)
    ax.set_ylabel(y_label, fontsize=FONT_POINTS)
    ax.tick_params(labelsize=FONT_POINTS - 1, length=2.5, width=0.6)
    ax.grid(color="#E6E6E6", linewidth=0.5)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["bottom", "left"]].set_linewidth(0.6)
    return ax


def with_legend(ax: Axes, handle: float = 1.5) -> Axes:
    """Put the legend above the axes, where it cannot hide data."""
    if labels := ax.get_legend_handles_labels()[1]:
        widths = np.array([len(label) + round(2 * handle) + 2 for label in labels])
        fitting = [
            columns
            for columns in range(1, len(labels) + 1)
            if sum(map(max, np.array_split(widths, columns))) <= _LEGEND_CHARACTERS
        ]
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.47, 1.0),
            ncols=max(fitting, default=1),
            fontsize=FONT_POINTS - 1,
            frameon=False,
            handlelength=handle,
            handletextpad=0.5,
            columnspacing=1.0,
            labelspacing=0.3,
            borderaxespad=0.1,
        )
    return ax


def save_figure(
    drawn: Axes | Figure, path: StrPath, formats: Sequence[str] = FORMATS
) -> list[Path]:
    """Write a figure at 300 dpi, with fonts that IEEE accepts.

    Parameters
    ----------
    drawn : Axes or Figure
        What a plot returned.
    path : path
        With the suffix .png, .svg or .pdf, only that format is written.
    formats : list of str
        The formats for a path without one of those suffixes.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in save_figure(panels()[0], f"{folder}/empty.svg")]
    ['empty.svg']
    """
    figure: Any = drawn.get_figure(root=True)
    stem = Path(path)
    if stem.suffix[1:] in FORMATS:
        stem, formats = stem.with_suffix(""), [stem.suffix[1:]]
    for kind in formats:
        require_choice("the figure format", kind, FORMATS)
    stem.parent.mkdir(parents=True, exist_ok=True)
    files = [stem.with_name(f"{stem.name}.{kind}") for kind in formats]
    with mpl.rc_context({"pdf.fonttype": 42}):  # IEEE does not accept Type 3 fonts
        for file in files:
            figure.savefig(file, dpi=300)
    return files
