"""The enhanced sufficient battery model: the largest blend of SBM and NBM that passes (3)."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Floats
from ..base.errors import InputError, require_choice, require_count, require_positive
from ..base.lp import Deadline
from ..model.battery import Battery, Certificate
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.stores import stores_of
from .certify.family import Family
from .direct import direct_search
from .problem3_mismatch import require_exact_horizon
from .table1_batteries import caveat_of, nbm, sbm, sbm_shares
from .table2_search import bisection, mu_grid, parallel_grid, q_values

METHODS = ("direct", "bisection", "grid")
_FINEST_INTERVAL = 1e-6
_WIND_DOWN = 0.97  # share of the time limit after which the direct method starts nothing new


@dataclass(frozen=True, eq=False, repr=False)
class MuSearch:
    """What `search_mu` found.

    Attributes
    ----------
    battery : Battery
        The ESBM.
    method : str
        How it was searched for.
    tried : tuple of float
        The values of μ that the search tried, in order.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> search_mu(example_fleet()).q_mw([0, 1]).round(2).tolist()
    [0.0, 3.09]
    """

    battery: Battery
    method: str
    tried: tuple[float, ...]
    _family: Family
    _known_q: tuple[float, ...] | None

    def q_mw(self, mus: Floats, time_limit_s: float | None = 60) -> Floats:
        """The exact Q at each of `mus`, for the fleet, horizon and limits of this search.

        After `time_limit_s` seconds it raises `TimeLimitError`.
        """
        require_exact_horizon(self._family.horizon)
        return np.array(q_values(self._family, mus, Deadline(time_limit_s)))

    @cached_property
    def tried_q_mw(self) -> Floats:
        """Q at each μ tried. The direct method does not need these, so they are solved now."""
        if self._known_q is None:
            return self.q_mw(np.array(self.tried))
        return np.array(self._known_q)

    def __repr__(self) -> str:
        return f"MuSearch({self.method}: μ = {self.battery.mu:.4f} after {len(self.tried)} tries)"


def search_mu(
    fleet: Fleet,
    *,
    horizon: int = 1,
    step_minutes: float = 10,
    limits: LineLimits | None = None,
    method: str = "direct",
    criterion: str = "n_minus",
    alpha_per_h: float | None = None,
    tolerance: float = 0.01,
    time_limit_s: float | None = 30,
    executor: Executor | None = None,
) -> MuSearch:
    """The same as `esbm`, with a record of the search: Table II of the letter.

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    horizon : int
        The number of steps to certify for. The letter prints problem (3) for one.
    step_minutes : float
        Length of a step.
    limits : LineLimits, optional
        Limits on the fleet's share of line flows: the letter's constraints (3.6).
    method : {"direct", "bisection", "grid"}
        ``direct`` is exact at horizon 1 and for up to 48 rows; larger fleets get a bracket, whose
        certified lower end is the battery. The other two are the letter's Table II, on a grid.
    criterion : {"n_minus", "n_plus", "capacity"}
        Which of the SBM's parameters is made as large as possible.
    alpha_per_h : float, optional
        α, the battery's leak in 1/h. By default, the devices' mean of 1/(R·C).
    tolerance : float
        The width in μ of the bracket (0 for exact), or the grid's spacing.
    time_limit_s : float or None
        After so many seconds, ``direct`` returns its bracket and the others raise `TimeLimitError`.
    executor : Executor, optional
        Where ``grid`` runs. By default, on local processes.

    Returns
    -------
    MuSearch
        The battery, and each μ that was tried.

    See Also
    --------
    esbm : Gives the battery alone.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    Table II.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> search_mu(example_fleet(), method="bisection").battery.mu
    0.72
    """
    require_choice("method", method, METHODS)
    require_count("horizon", horizon)
    require_positive("step_minutes", step_minutes)
    if time_limit_s is not None:
        require_positive("the time limit", time_limit_s)
    least = 0 if method == "direct" else _FINEST_INTERVAL
    if not least <= tolerance <= 1:
        raise InputError(f"tolerance is {tolerance}; give a value from {least:g} to 1.")
    deadline = Deadline(time_limit_s and time_limit_s * (_WIND_DOWN if method == "direct" else 1))
    inner = sbm(fleet, criterion, alpha_per_h)
    stores = stores_of(fleet, limits)
    shares = sbm_shares(stores, inner.alpha_per_h, criterion)
    family = Family(inner, nbm(fleet, alpha_per_h), stores, shares, horizon, step_minutes)
    known_q = None
    if method == "direct":
        bracket = direct_search(family, tolerance, deadline)
        mu = bracket.lower
        upper = bracket.upper
        tried = tuple(bracket.tried)
    else:
        require_exact_horizon(horizon)
        grid = mu_grid(tolerance)
        last, steps = (
            bisection(family, grid, deadline)
            if method == "bisection"
            else parallel_grid(family, grid, deadline, executor)
        )
        mu = float(grid[last])
        upper = float(grid[min(last + 1, len(grid) - 1)])
        tried, known_q = zip(*steps, strict=True)
    lines = limits.lines if limits else ()
    certificate = Certificate(
        "horizon", float(step_minutes), int(horizon), lines, caveat=caveat_of(fleet)
    )
    battery = replace(family.at(mu), certificate=certificate, mu_upper=upper)
    return MuSearch(battery, method, tried, family, known_q)


def esbm(
    fleet: Fleet,
    *,
    horizon: int = 1,
    step_minutes: float = 10,
    limits: LineLimits | None = None,
    method: str = "direct",
    criterion: str = "n_minus",
    alpha_per_h: float | None = None,
    tolerance: float = 0.01,
    time_limit_s: float | None = 30,
    executor: Executor | None = None,
) -> Battery:
    """The enhanced sufficient battery model (ESBM) of Wang and Li, arXiv:2012.00331.

    It is the largest blend of the SBM and the NBM for which the devices can deliver every
    trajectory of `horizon` steps from rest that is known beforehand: problem (3) of the letter.
    For rolling operation, use `causal_bank`.

    Parameters
    ----------
    fleet : Fleet
        The devices, at rest and at their `ambient_c`.
    horizon : int
        The number of steps to certify for. The letter prints problem (3) for one.
    step_minutes : float
        Length of a step.
    limits : LineLimits, optional
        Limits on the fleet's share of line flows: the letter's constraints (3.6).
    method : {"direct", "bisection", "grid"}
        ``direct`` is exact at horizon 1 and for up to 48 rows; larger fleets get a bracket, whose
        certified lower end is the battery. The other two are the letter's Table II, on a grid.
    criterion : {"n_minus", "n_plus", "capacity"}
        Which of the SBM's parameters is made as large as possible.
    alpha_per_h : float, optional
        α, the battery's leak in 1/h. By default, the devices' mean of 1/(R·C).
    tolerance : float
        The width in μ of the bracket (0 for exact), or the grid's spacing.
    time_limit_s : float or None
        After so many seconds, ``direct`` returns its bracket and the others raise `TimeLimitError`.
    executor : Executor, optional
        Where ``grid`` runs. By default, on local processes.

    Returns
    -------
    Battery
        With the certified `mu`, and `mu_upper`, which no certifiable μ exceeds.

    See Also
    --------
    sbm, nbm : The inner and the outer approximation that it blends.
    causal_bank : For a dispatch that rolls.
    split_trajectory : Disaggregates its plans.

    References
    ----------
    G. Wang and Z. Li, arXiv:2012.00331, doi:10.1109/TSTE.2021.3099314,
    problem (3) and Table II.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> print(f"{esbm(example_fleet(), horizon=2).mu:.3f}")
    0.512
    """
    return search_mu(
        fleet, horizon=horizon, step_minutes=step_minutes, limits=limits, method=method,
        criterion=criterion, alpha_per_h=alpha_per_h, tolerance=tolerance,
        time_limit_s=time_limit_s, executor=executor,
    ).battery  # fmt: skip
