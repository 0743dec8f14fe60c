"""The lowest peak that a bank can give a load."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.tolerances import LP_FEASIBILITY
from ..model.bounds import StoreBounds
from .programme import level_programme, solved


def lowest_peak(profile: StoreBounds, load_mw: Floats, prices: Floats) -> Floats:
    """Steps × batteries for the lowest peak, and then the least cost, from rest to rest."""
    steps, size = profile.up.shape
    rest = np.zeros(size)

    # The level is the peak: load + ΣU ≤ L in every step.
    no_floor = np.full(steps, -np.inf)
    highs = level_programme(profile, (rest, rest), (no_floor, -load_mw), 1.0, end=(0, 0))
    peak, _, _ = solved(highs, profile)

    powers = np.arange(steps * size, dtype=np.int32)
    pin_peak_then_price(highs, highs.getNumCol() - 1, peak, powers, prices)
    return solved(highs, profile)[1]


def pin_peak_then_price(highs: Any, level: int, peak: float, powers: Any, prices: Floats) -> None:
    """Hold the column `level` at the lowest `peak`, and price the columns of the `powers`."""
    highs.changeColBounds(level, peak, peak + LP_FEASIBILITY * max(abs(peak), 1))
    if prices.any():
        highs.changeColsCost(len(powers), powers, prices.repeat(len(powers) // len(prices)))
    else:
        _pay_for_cutting(highs, powers)


def _pay_for_cutting(highs: Any, powers: Any) -> None:
    """With no price to follow, cut as little as possible: each U gets a paid slack ≥ −U."""
    count = len(powers)
    slacks = highs.getNumCol() + powers
    zeros = np.zeros(count)
    unbounded = np.full(count, np.inf)
    highs.addVars(count, zeros, unbounded)
    highs.changeColsCost(count, slacks, np.ones(count))
    pairs = np.c_[powers, slacks].ravel()
    highs.addRows(count, zeros, unbounded, len(pairs), 2 * powers, pairs, np.ones(len(pairs)))
