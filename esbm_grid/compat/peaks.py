"""The names of ``market.peaks``."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats
from ..model.bounds import StoreBounds
from ..model.programme import level_programme, pin_peak_then_price, solved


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
