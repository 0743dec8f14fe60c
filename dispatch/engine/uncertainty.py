"""The wind's uncertainty set, and its width estimated from history."""

from __future__ import annotations

import numpy as np

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats
from esbm_grid.base.errors import warn

from .system import System

_LEAST_WINDOWS = 20
_BLOCK = 256  # windows prepared at once


class Edges:
    """The forecast and the lower edge max(0, forecast − σ·√k) of each window, as window × farms.

    The present step is observed, so both equal the power available there.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._start = -1

    def at(self, step: int) -> tuple[Floats, Floats]:
        within_block = step % _BLOCK
        if step - within_block != self._start:
            self._prepare(step - within_block)
        return self._forecast[within_block], self._lower_edge[within_block]

    def _prepare(self, start: int) -> None:
        """Windows × window steps × farms, for a block of windows from `start`."""
        system = self._system
        lead = np.arange(system.window)

        # By default, the present wind persists.
        present = system.wind_mw[start : start + _BLOCK, None]
        forecast = present.repeat(system.window, axis=1).astype(float)
        first_steps = start + np.arange(len(forecast))
        later_steps = np.minimum(first_steps[:, None] + lead[1:], system.steps - 1)
        for column, farm in enumerate(system.farms):
            if farm.forecast_mw is None:
                continue
            given_mw = np.asarray(farm.forecast_mw)
            expected_mw = given_mw[later_steps]
            if farm.day_ahead:
                now_mw = present[:, :, column]
                error_mw = now_mw - given_mw[first_steps, None]
                expected_mw = (expected_mw + error_mw).clip(0, np.maximum(given_mw.max(), now_mw))
            forecast[:, 1:, column] = expected_mw

        drop = np.outer(np.sqrt(lead), [farm.sigma_mw for farm in system.farms])
        self._start = start
        self._forecast = forecast
        self._lower_edge = np.maximum(forecast - drop, 0.0)


def estimate_sigma(
    actual_mw: Floats, forecast_mw: Floats | None, lookahead: int, coverage: float
) -> float:
    """The least σ whose box held the whole wind path in a share `coverage` of past windows.

    Parameters
    ----------
    actual_mw : array
        Past wind, one value a step. Windows with a gap (NaN) are left out, with a warning.
    forecast_mw : array or None
        What was forecast for those steps. None means that the present value was to persist.
    lookahead : int
        Steps in a window, the present one included.
    coverage : float
        The share of windows, from 0 to 1, whose whole path must lie above forecast − σ·√k.

    Returns
    -------
    float
        σ in MW.

    Examples
    --------
    >>> estimate_sigma(np.tile([5.0, 2.0], 20), None, lookahead=2, coverage=0.9)
    3.0
    """
    actual_mw = np.asarray(actual_mw, dtype=float)
    forecast_mw = None if forecast_mw is None else np.asarray(forecast_mw, dtype=float)
    windows = len(actual_mw) - lookahead + 1
    if windows < _LEAST_WINDOWS:
        raise InputError(
            f"σ needs at least {_LEAST_WINDOWS + lookahead - 1} steps of history before the study "
            f"period, and there are {len(actual_mw)}. Choose a later day, or give sigma_mw."
        )
    needed = np.zeros(windows)
    for lead in range(1, lookahead):
        later = slice(lead, lead + windows)
        expected = actual_mw[:windows] if forecast_mw is None else forecast_mw[later]
        needed = np.maximum(needed, (expected - actual_mw[later]) / np.sqrt(lead))
    whole = np.isfinite(needed) & np.isfinite(actual_mw[:windows])
    if whole.sum() < _LEAST_WINDOWS:
        raise InputError(
            f"σ needs {_LEAST_WINDOWS} windows without a gap, and there are {whole.sum()}. Fill "
            "the gaps, or give more history."
        )
    if not whole.all():
        warn(f"σ leaves out {(~whole).sum():,} of {windows:,} windows, which have gaps.")
    return float(np.quantile(needed[whole], coverage, method="inverted_cdf"))
