"""Seeded load and wind that look like real ones, for cases that bring no data."""

from __future__ import annotations

import numpy as np

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats

_LOAD_PEAKS = ((11.0, 3.2, 0.7), (19.0, 2.6, 1.0))  # hour, width in hours, height


def _wander(rng: np.random.Generator, steps: int, step_h: float, memory_h: float) -> Floats:
    """A stationary Gauss–Markov path of unit variance."""
    kept = np.exp(-step_h / memory_h)
    path = rng.standard_normal(steps)
    for step in range(1, steps):
        path[step] = kept * path[step - 1] + np.sqrt(1 - kept**2) * path[step]
    return path


def load_shape(rng: np.random.Generator, hours: Floats, step_h: float) -> Floats:
    """A night trough, a late-morning plateau and an evening peak, with slow noise. No unit."""
    peaks = sum(
        height * np.exp(-0.5 * (((hours - at + 12) % 24 - 12) / width) ** 2)
        for at, width, height in _LOAD_PEAKS
    )
    return np.asarray(peaks + 0.02 * _wander(rng, len(hours), step_h, 3.0))


def wind_shape(rng: np.random.Generator, steps: int, step_h: float) -> Floats:
    """Weather fronts and gusts through an S-shaped power curve, spanning 0 to 1."""
    fronts = _wander(rng, steps, step_h, 8.0)
    gusts = _wander(rng, steps, step_h, 0.5)
    lag = 1 - np.exp(-step_h / 0.7)  # a farm averages over its turbines
    for step in range(1, steps):
        fronts[step] = fronts[step - 1] + lag * (fronts[step] - fronts[step - 1])
    speed = (fronts - fronts.mean()) / (fronts.std() or 1.0) + 0.08 * gusts
    return stretched(1 / (1 + np.exp(-1.5 * speed)), 0.0, 1.0)


def stretched(values: Floats, low: float, high: float, mean: float | None = None) -> Floats:
    """`values` mapped onto low…high: linearly, or by the power law that gives them `mean`."""
    if not np.ptp(values):
        return np.full(len(values), (low + high) / 2 if mean is None else mean)
    unit = (values - values.min()) / np.ptp(values)
    if mean is not None:
        from scipy.optimize import brentq

        goal = (mean - low) / (high - low)
        try:
            unit = unit ** brentq(lambda power: np.mean(unit**power) - goal, 1e-3, 1e3)
        except ValueError:
            raise InputError(
                f"{len(values)} steps from {low:g} to {high:g} MW cannot average {mean:g} MW. "
                "Give more steps, or leave mean_mw out."
            ) from None
    return np.asarray(low + (high - low) * unit)
