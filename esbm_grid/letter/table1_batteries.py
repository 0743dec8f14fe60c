"""Table I of the letter: the sufficient and necessary batteries, and the ESBM between them.

Source: Wang and Li, arXiv:2012.00331, Table I and section II.C, after the generalized battery
models of Hao, Sanandaji, Poolla and Vincent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.errors import InputError, require_choice, require_positive
from ..model.battery import Battery, Certificate
from ..model.fleet import Fleet
from ..model.stores import Stores, stores_of

#: Which of the SBM's parameters is made as large as possible.
CRITERIA = ("n_minus", "n_plus", "capacity")


def dissipation_per_h(fleet: Fleet, alpha_per_h: float | None = None) -> float:
    """α: the given value, or the mean of 1/(R·C) over all flexible devices."""
    if alpha_per_h is not None:
        require_positive("alpha_per_h", alpha_per_h)
        return alpha_per_h
    return float(np.average(fleet.rate_per_h, weights=fleet.count * fleet.flexible))


def caveat_of(fleet: Fleet) -> str | None:
    """What the letter's batteries leave out of a fleet."""
    if not fleet.two_masses:
        return None
    return "It is built for each row's nearest single mass, and not for rooms with two."


def usable_energy(stores: Stores, alpha_per_h: float) -> Floats:
    """f = c/(1 + |1 − α/a|): the energy that a store can lend to a battery leaking at α."""
    return np.asarray(stores.energy / (1 + np.abs(1 - alpha_per_h / stores.rate)))


def sbm_shares(stores: Stores, alpha_per_h: float, criterion: str) -> Floats:
    """β: each store's share of every instruction to the SBM."""
    require_choice("criterion", criterion, CRITERIA)
    if criterion == "capacity":
        weights = usable_energy(stores, alpha_per_h)
    else:
        weights = stores.down if criterion == "n_minus" else stores.up
    return weights / float(weights.sum())


def sbm(fleet: Fleet, criterion: str = "n_minus", alpha_per_h: float | None = None) -> Battery:
    """The sufficient battery model (SBM) of the letter's Table I: safe, and small.

    Giving each row a fixed share β of every instruction delivers it. With the row's usable energy
    f, C = min f/β, n₋ = min p_b/β and n₊ = min (p_m − p_b)/β. Line limits are ignored.

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    criterion : {"n_minus", "n_plus", "capacity"}
        Which of the SBM's parameters is made as large as possible.
    alpha_per_h : float, optional
        α, the battery's leak in 1/h. By default, the devices' mean of 1/(R·C).

    Returns
    -------
    Battery
        Certified for any instructions.

    See Also
    --------
    nbm : The outer approximation.
    esbm : The largest blend of the two that can be delivered.

    References
    ----------
    H. Hao, B. M. Sanandaji, K. Poolla and T. L. Vincent, "Aggregate flexibility of
    thermostatically controlled loads", IEEE Transactions on Power Systems 30(1), 2015.

    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    Table I.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> print(f"{sbm(example_fleet()).capacity_mwh:.2f} MWh")
    2.52 MWh
    """
    fleet = fleet.frozen()
    stores = stores_of(fleet)
    alpha = dissipation_per_h(fleet, alpha_per_h)
    shares = sbm_shares(stores, alpha, criterion)
    return Battery(
        n_plus_mw=float((stores.up / shares).min()),
        n_minus_mw=float((stores.down / shares).min()),
        capacity_mwh=float((usable_energy(stores, alpha) / shares).min()),
        alpha_per_h=alpha,
        certificate=Certificate("causal", caveat=caveat_of(fleet)),
        fleet=fleet,
    )


def nbm(fleet: Fleet, alpha_per_h: float | None = None) -> Battery:
    """The necessary battery model (NBM) of the letter's Table I: all that is possible, and more.

    C = Σ(1 + |1 − a/α|)·c, n₋ = Σp_b and n₊ = Σ(p_m − p_b).

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    alpha_per_h : float, optional
        α, the battery's leak in 1/h. By default, the devices' mean of 1/(R·C).

    Returns
    -------
    Battery
        An outer bound, which promises nothing.

    See Also
    --------
    sbm : The inner approximation.
    esbm : The largest blend of the two that can be delivered.

    References
    ----------
    H. Hao, B. M. Sanandaji, K. Poolla and T. L. Vincent, "Aggregate flexibility of
    thermostatically controlled loads", IEEE Transactions on Power Systems 30(1), 2015.

    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    Table I.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> print(f"{nbm(example_fleet()).capacity_mwh:.2f} MWh")
    6.28 MWh
    """
    stores = stores_of(fleet)
    alpha = dissipation_per_h(fleet, alpha_per_h)
    capacity = float(((1 + np.abs(1 - stores.rate / alpha)) * stores.energy).sum())
    up = float(stores.up.sum())
    down = float(stores.down.sum())
    return Battery(up, down, capacity, alpha, Certificate("outer", caveat=caveat_of(fleet)))


def blend_parameters(inner: Battery, outer: Battery, mu: ArrayLike) -> list[Floats]:
    """n₊, n₋ and C of the ESBM at each μ."""
    at = np.asarray(mu, dtype=float)
    return [
        np.interp(at, [-1, 0, 1], [0, getattr(inner, name), getattr(outer, name)])
        for name in ("n_plus_mw", "n_minus_mw", "capacity_mwh")
    ]


def blend(inner: Battery, outer: Battery, mu: float) -> Battery:
    """A battery between two others, as in section II.C of the letter.

    Parameters
    ----------
    inner, outer : Battery
        The SBM and the NBM.
    mu : float
        From −1 to 1: (1 − μ)·inner + μ·outer for μ ≥ 0, and (1 + μ)·inner below that.

    Returns
    -------
    Battery
        Not certified.

    See Also
    --------
    esbm : Finds the largest `mu` that can be delivered.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    section II.

    Examples
    --------
    >>> blend(Battery(2, 2, 1, 0.2), Battery(4, 2, 3, 0.2), 0.5).n_plus_mw
    3.0
    """
    if not -1 <= mu <= 1:
        raise InputError(f"mu is {mu}; give a value from -1 to 1.")
    up, down, capacity = (float(value) for value in blend_parameters(inner, outer, mu))
    return replace(Battery(up, down, capacity, inner.alpha_per_h), mu=float(mu))
