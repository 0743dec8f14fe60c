"""The drawings of docs/method.md."""

import matplotlib.pyplot as plt
import numpy as np

import esbm_grid as eg
from esbm_grid import plots
from esbm_grid.design.carriers import shapes_at
from esbm_grid.plots.style import FONT_POINTS, prepared

from .gallery import DOCS

_DPI = 200


def regions():
    return plots.plot_regions(eg.example_fleet())


def polygon():
    """A battery of 1 MWh, with the very corners at which the proof checks it."""
    up, down = 5.0, 4.0
    shape = shapes_at(np.array(up), np.array(down), np.array(0.9), 1 / 6)
    charging = [(x, u) for u, x in shape.corners(shape.up)]
    discharging = [(-x, -u) for u, x in shape.corners(shape.down)]
    state, power = np.array(charging + discharging).T

    ax = prepared(None, "State before the step, $X_{t-1}$", "Instruction, $U_t$")
    ax.fill(state, power, facecolor="#DCEBF5", edgecolor="#0072B2")
    ax.plot(state, power, "o", color="#0072B2", markersize=4)
    ax.set_xticks([-1, 0, 1], ["$-C$", "0", "$C$"])
    ax.set_yticks([-down, 0, up], ["$-n_-$", "0", "$n_+$"])
    ax.margins(0.15)
    words = {"fontsize": FONT_POINTS, "ha": "center", "va": "center"}
    ax.text(0, 0.5, "admissible", **words)
    ax.text(0.95, 3.8, "would\noverfill", **words)
    ax.text(-1.0, -3.1, "would\nrun empty", **words)
    return ax


def main():
    plt.switch_backend("Agg")
    for draw in (regions, polygon):
        draw().figure.savefig(DOCS / "img" / f"{draw.__name__}.png", dpi=_DPI)


if __name__ == "__main__":
    main()
