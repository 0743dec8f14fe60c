"""Two sufficient batteries from the literature, to compare with. Neither knows of line limits.

Both split an instruction in fixed shares, and both rest on the bound of Hao, Sanandaji, Poolla and
Vincent that the letter's Table I uses: a store that leaks at a_i, fed the share β of a battery that
leaks at α, holds at most β·C·(1 + |1 − α/a_i|).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from ..base import ceilings, lp
from ..base.arrays import Floats, Ints
from ..base.errors import require_count
from ..base.frozen import Frozen
from ..model.battery import Battery, Certificate
from ..model.fleet import Fleet
from ..model.stores import stores_of
from .table1_batteries import caveat_of, dissipation_per_h, sbm, sbm_shares, usable_energy

_TRANSLATED_ROWS = 20_000  # beyond this, the homothets' one LP is not worth its time


@dataclass(frozen=True, eq=False)
class SharedBatteries(Frozen):
    """Batteries, and how the rows follow them: u_i = share_i·U + offset_i, in MW a row.

    Attributes
    ----------
    batteries : tuple of Battery
        They may all be used at once.
    group, share, offset_mw : array
        Row i serves battery ``group[i]``. Each battery's shares sum to 1, and its offsets to 0.
    fleet : Fleet, optional
        The devices, against which `verify` checks them.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> print(f"{homothet(example_fleet()).split_mw(np.array([2.0])).sum():.1f} MW")
    2.0 MW
    """

    batteries: tuple[Battery, ...]
    group: Ints
    share: Floats
    offset_mw: Floats
    fleet: Fleet | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._freeze()

    def __iter__(self) -> Iterator[Battery]:
        return iter(self.batteries)

    def __len__(self) -> int:
        return len(self.batteries)

    def split_mw(self, instructions_mw: Floats) -> Floats:
        """Each row's power for `instructions_mw`, whose last axis is the batteries."""
        return np.asarray(self.share * instructions_mw[..., self.group] + self.offset_mw)


def homothet(fleet: Fleet) -> SharedBatteries:
    """The sum of the largest scaled and shifted copies of one prototype that fit in each row.

    This is the idea of Zhao, Zhang, Hao and Kalsi (arXiv:1608.04422), in a form that holds for any
    number of steps. The prototype is the mean device. Each shift is a constant power, and the
    shifts sum to zero, so that the battery starts at rest.

    Parameters
    ----------
    fleet : Fleet
        At its ambient temperatures.

    Returns
    -------
    SharedBatteries
        With one battery.

    See Also
    --------
    clustered_sbm, sbm : Other inner approximations.

    References
    ----------
    L. Zhao, W. Zhang, H. Hao and K. Kalsi, "A geometric approach to aggregate flexibility
    modeling of thermostatically controlled loads", arXiv:1608.04422.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> homothet(example_fleet()).batteries[0].certificate.kind
    'causal'
    """
    stores = stores_of(fleet)
    alpha = dissipation_per_h(fleet)
    up, down, energy = stores.up.sum(), stores.down.sum(), stores.energy.sum()
    held = energy * stores.energy / usable_energy(stores, alpha)  # by a row, for a scale of 1

    def scales_at(shift: Floats) -> Floats:
        by_power = np.minimum((stores.up - shift) / up, (stores.down + shift) / down)
        by_energy = (stores.energy - np.abs(shift) / stores.rate) / held
        return np.asarray(np.maximum(np.minimum(by_power, by_energy), 0))

    shift = np.zeros(len(stores))
    if len(stores) <= _TRANSLATED_ROWS:
        # The columns are each row's scale, and then its shift.
        each = sparse.eye_array(len(stores))
        leaking = sparse.diags_array(1 / stores.rate)
        fits = [[up * each, each], [down * each, -each]]
        fits += [[sparse.diags_array(held), sign * leaking] for sign in (1, -1)]
        most = np.r_[stores.up, stores.down, stores.energy, stores.energy]
        ones = np.ones(len(stores))
        programme = lp.linear_program(
            cost=np.r_[-ones, 0 * ones],
            columns=(np.r_[0 * ones, -np.inf * ones], np.inf),
            matrix=sparse.block_array([*fits, [None, sparse.csr_array(ones[None])]]),
            rows=(np.r_[np.full(len(most), -np.inf), 0], np.r_[most, 0]),
        )
        lp.solve(programme)
        shift = lp.solution(programme)[len(stores) :]
        shift -= shift.mean()  # the solver's rounding

    scales = scales_at(shift)
    total = float(scales.sum())
    certificate = Certificate("causal", caveat=caveat_of(fleet))
    battery = Battery(total * up, total * down, total * energy, alpha, certificate)
    share, offset_mw = np.zeros((2, len(fleet)))
    share[fleet.flexible] = scales / total
    offset_mw[fleet.flexible] = shift
    return SharedBatteries((battery,), np.zeros(len(fleet), dtype=np.intp), share, offset_mw, fleet)


def clustered_sbm(fleet: Fleet, clusters: int = 4) -> SharedBatteries:
    """One SBM for each cluster of rows that leak alike, each with the α that gives it most energy.

    Parameters
    ----------
    fleet : Fleet
        At its ambient temperatures.
    clusters : int
        The most batteries. The rows are sorted by 1/(R·C), and cut into runs of equal length.

    Returns
    -------
    SharedBatteries
        With each cluster's `sbm`.

    See Also
    --------
    homothet, sbm : Other inner approximations.

    References
    ----------
    H. Hao, B. M. Sanandaji, K. Poolla and T. L. Vincent, "Aggregate flexibility of
    thermostatically controlled loads", IEEE Transactions on Power Systems 30(1), 2015.

    Examples
    --------
    >>> from esbm_grid import example_fleet
    >>> len(clustered_sbm(example_fleet("diverse-300")))
    4
    """
    require_count("clusters", clusters, ceilings.BATTERIES)
    rates = stores_of(fleet).rate
    by_rate = np.flatnonzero(fleet.flexible)[np.argsort(rates, kind="stable")]
    group = np.zeros(len(fleet), dtype=np.intp)
    share = np.zeros(len(fleet))
    batteries = []
    for number, rows in enumerate(np.array_split(by_rate, min(clusters, len(by_rate)))):
        cluster = fleet.select(rows)
        alpha = _best_alpha(cluster)
        batteries.append(sbm(cluster, alpha_per_h=alpha))
        group[rows] = number
        share[rows] = sbm_shares(stores_of(cluster), alpha, "n_minus")
    return SharedBatteries(tuple(batteries), group, share, np.zeros(len(fleet)), fleet)


def _best_alpha(cluster: Fleet) -> float:
    """Each row's usable energy peaks at its own rate, so the least of them has one peak between."""
    stores = stores_of(cluster)
    ends = (float(stores.rate.min()), float(stores.rate.max()))
    if ends[0] == ends[1]:
        return ends[0]

    def lost(alpha: float) -> float:
        return -float((usable_energy(stores, alpha) / stores.down).min())

    return float(minimize_scalar(lost, bounds=ends, options={"xatol": 1e-9 * ends[1]}).x)
