"""Equation (1) of the letter: a thermostatically controlled load as a leaky store.

``x_t = γ·x_{t−1} + δ·u_t``, where u is power above the baseline and x is the electric energy
stored as cold (or heat). Source: Wang and Li, arXiv:2012.00331, section II.A.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats


def step_coefficients(rate_per_h: ArrayLike, step_h: ArrayLike) -> tuple[Floats, Floats]:
    """γ = exp(−aΔ) and δ = (1 − γ)/a, the latter in hours. A lossless store has δ = Δ.

    >>> gamma, delta = step_coefficients(0.25, 1 / 6)
    >>> print(f"{gamma:.4f} {delta:.4f}")
    0.9592 0.1632
    """
    rate = np.asarray(rate_per_h, dtype=float)
    step = np.asarray(step_h, dtype=float)
    lost = -np.expm1(-rate * step)
    return 1 - lost, np.where(rate > 0, lost / np.where(rate > 0, rate, 1.0), step)


def holding_power_kw(lift_c: Floats, r_th: Floats, cop: Floats) -> Floats:
    """p_b = lift/(COP·R): the power that holds a room `lift_c` °C away from ambient.

    >>> holding_power_kw(np.array([10.0]), np.array([2.0]), np.array([2.5]))
    array([2.])
    """
    return lift_c / (cop * r_th)


def storage_kwh(half_band_c: Floats, c_th: Floats, cop: Floats) -> Floats:
    """c = Δθ·C/COP: the electric energy between the set point and an edge of the comfort band.

    >>> storage_kwh(np.array([0.5]), np.array([2.0]), np.array([2.5]))
    array([0.4])
    """
    return half_band_c * c_th / cop


def evolve(gamma: Floats, delta: Floats, power: Floats, initial: ArrayLike = 0.0) -> Floats:
    """The state after each step, for `power` with time along its first axis.

    >>> evolve(np.array(0.5), np.array(1.0), np.array([1.0, 0.0, 0.0]))
    array([1.  , 0.5 , 0.25])
    """
    states = np.empty(power.shape)
    state = np.asarray(initial, dtype=float)
    for step, now in enumerate(power):
        states[step] = state = gamma * state + delta * now
    return states
