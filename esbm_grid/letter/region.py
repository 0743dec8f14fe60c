"""Exact two-step regions: what Fig. 1 and Fig. 2 of the letter sketch."""

from __future__ import annotations

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import require_count, require_positive
from ..base.tolerances import ZERO_MISMATCH
from ..model.battery import Battery
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.stores import stores_of
from .certify.tracking import Tracker
from .certify.vertices import vertices


def fleet_region(
    fleet: Fleet, *, step_minutes: float = 10, limits: LineLimits | None = None
) -> Floats:
    """All the powers that a fleet can deliver in two steps from rest: Fig. 1 of the letter.

    Each edge found so far is pushed outwards by a linear programme until none moves.

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    step_minutes : float
        Length of a step.
    limits : LineLimits, optional
        Limits on the fleet's share of line flows: the letter's constraints (3.6).

    Returns
    -------
    array
        Its corners in MW, anticlockwise, one to a row.

    See Also
    --------
    battery_region : The same for a battery.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    Fig. 1.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> fleet_region(example_fleet())[:, 0].min().round(2).item()
    -15.29
    """
    require_count("the number of rows in an exact region", len(fleet), ceilings.OWN_STORES)
    require_positive("step_minutes", step_minutes)
    stores = stores_of(fleet, limits)
    tracker = Tracker(stores, 2, step_minutes / 60)
    slack = ZERO_MISMATCH * stores.power_scale
    angles = 0.1 + np.arange(4) * np.pi / 2
    corners = [tracker.farthest(np.array([np.cos(a), np.sin(a)])) for a in angles]
    edge = 0
    while edge < len(corners):
        start = corners[edge]
        along = corners[(edge + 1) % len(corners)] - start
        if (length := np.hypot(*along)) > slack:
            normal = np.array([along[1], -along[0]]) / length
            if normal @ ((point := tracker.farthest(normal)) - start) > slack:
                corners.insert(edge + 1, point)
                continue
        edge += 1
    return _hull(np.array(corners))


def battery_region(battery: Battery, step_minutes: float = 10) -> Floats:
    """All the powers that a battery allows in two steps from rest.

    Parameters
    ----------
    battery : Battery
        Any battery without weather.
    step_minutes : float
        Length of a step.

    Returns
    -------
    array
        Its corners in MW, anticlockwise, one to a row.

    Examples
    --------
    >>> battery_region(Battery(2, 1, 10, 0.2)).max(axis=0).tolist()
    [2.0, 2.0]
    """
    return _hull(vertices(battery, 2, step_minutes))


def _hull(points: Floats) -> Floats:
    from scipy.spatial import ConvexHull, QhullError

    try:
        return np.asarray(points[ConvexHull(points).vertices])
    except QhullError:  # a point or a line: limits have left no area
        return np.unique(points, axis=0)


def touching_points(region: Floats, inside: Floats) -> Floats:
    """The corners of `inside` that lie on the boundary of `region` and stop it from growing.

    An ESBM shares the fleet's lower power limit whatever its μ, so corners that touch nothing
    but that limit are listed only when no others touch.
    """
    along = np.roll(region, -1, axis=0) - region
    length = np.hypot(*along.T)
    real = length > 0
    normals = np.c_[along[real, 1], -along[real, 0]] / length[real, None]
    clearance = (normals * region[real]).sum(axis=1) - inside @ normals.T
    touches = np.abs(clearance) <= 100 * ZERO_MISMATCH * np.ptp(region)
    telling = touches[:, normals.min(axis=1) > -1 + ZERO_MISMATCH].any(axis=1)
    return np.asarray(inside[telling if telling.any() else touches.any(axis=1)])
