"""Problem (3) of the letter: Q, the largest mismatch that a battery's instructions can cause.

The least mismatch is convex in the instruction, so its maximum lies on a vertex of the battery.
Q is found by visiting them all: each is either split constructively or given to an LP.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base import ceilings
from ..base.arrays import Floats
from ..base.errors import InputError, require_count, require_positive
from ..base.lp import Deadline
from ..base.tolerances import ZERO_MISMATCH
from ..model.battery import Battery
from ..model.eq1_thermal import step_coefficients
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.stores import Stores, stores_of
from .certify.greedy import mismatch_bounds
from .certify.tracking import Tracker
from .certify.vertices import vertices

_PROBES = 24  # vertices tried first, worst bound first, when any failure will do


@dataclass(frozen=True, eq=False)
class Mismatch:
    """What `worst_mismatch` found.

    Attributes
    ----------
    q_mw : float
        Q: the power that the devices miss, summed over the steps.
    instruction_mw : array or None
        The trajectory that causes it, if Q is above 0.

    Examples
    --------
    >>> from esbm_grid import example_fleet, sbm
    >>> worst_mismatch(example_fleet(), sbm(example_fleet()))
    Mismatch(q_mw=0.0, instruction_mw=None)
    """

    q_mw: float
    instruction_mw: Floats | None


def worst_mismatch(
    fleet: Fleet,
    battery: Battery,
    *,
    horizon: int = 1,
    step_minutes: float = 10,
    limits: LineLimits | None = None,
    time_limit_s: float | None = 60,
) -> Mismatch:
    """Q of the letter's problem (3): the most by which devices can miss a battery's instructions.

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    battery : Battery
        The battery to judge.
    horizon : int
        The number of steps, up to 12.
    step_minutes : float
        Length of a step.
    limits : LineLimits, optional
        Limits on the fleet's share of line flows: the letter's constraints (3.6).
    time_limit_s : float or None
        After so many seconds, `TimeLimitError` is raised in place of an unproven value.

    Returns
    -------
    Mismatch
        The exact Q, and the instruction that causes it.

    See Also
    --------
    esbm : The largest blend whose mismatch is zero.
    split_trajectory : The mismatch of one trajectory.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    problem (3).

    Examples
    --------
    >>> from esbm_grid import example_fleet, nbm
    >>> fleet = example_fleet()
    >>> print(f"{worst_mismatch(fleet, nbm(fleet)).q_mw:.3f} MW")
    3.089 MW
    """
    require_exact_horizon(horizon)
    require_positive("step_minutes", step_minutes)
    problem = Problem3(stores_of(fleet, limits), horizon, step_minutes)
    return problem.worst(battery, Deadline(time_limit_s))


def require_exact_horizon(horizon: int) -> None:
    require_count("horizon", horizon)
    if horizon > ceilings.EXACT_HORIZON:
        raise InputError(
            f"horizon {horizon} is past the limit of {ceilings.EXACT_HORIZON} steps for an exact "
            "Q. The direct method gives a bracket, and a causal bank holds for any horizon."
        )


def merge_for_one_step(stores: Stores, step_minutes: float) -> Stores:
    """Over one step each store is an interval of power, so a zone is exactly one store."""
    reach = stores.energy / step_coefficients(stores.rate, step_minutes / 60)[1]
    up = stores.by_zone(np.minimum(stores.up, reach))
    down = stores.by_zone(np.minimum(stores.down, reach))
    zone = np.flatnonzero(up + down > 0)
    up = up[zone]
    down = down[zone]
    energy = (up + down) * step_minutes / 60
    return replace(stores, rate=np.zeros(len(zone)), energy=energy, up=up, down=down, zone=zone)


class Problem3:
    """Problem (3) for one fleet and horizon, ready to be asked about many batteries."""

    def __init__(self, stores: Stores, horizon: int, step_minutes: float) -> None:
        self.stores = merge_for_one_step(stores, step_minutes) if horizon == 1 else stores
        self.horizon = horizon
        self.step_minutes = step_minutes
        self.zero_mw = ZERO_MISMATCH * self.stores.power_scale
        self.tracker = Tracker(self.stores, horizon, step_minutes / 60)

    def worst(self, battery: Battery, deadline: Deadline, *, first: bool = False) -> Mismatch:
        """The worst vertex, or with `first` the first that fails.

        With `first`, the tracker is left holding that vertex's solution.
        """
        points = vertices(battery, self.horizon, self.step_minutes)
        bounds = mismatch_bounds(
            self.stores, points, self.step_minutes / 60, self.zero_mw, deadline
        )
        found = Mismatch(0.0, None)
        for index in np.r_[np.argsort(-bounds)[:_PROBES], np.flatnonzero(bounds > self.zero_mw)]:
            enough = max(found.q_mw, self.zero_mw)
            if bounds[index] <= enough:
                continue
            bounds[index] = q = self.tracker.mismatch(points[index], deadline)
            if q > enough:
                found = Mismatch(q, points[index])
                if first:
                    break
        return found
