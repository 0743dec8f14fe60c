"""A battery's limits, chosen by LP for the most saving at a set of made-up prices: the *probes*.

Once shares and carries are chosen, conditions (a) and (b) of the manual are linear in the limits.
They join the LP as its solutions break them. The probes only steer it, so they run on longer steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...base import lp
from ...base.arrays import Floats, Ints, inverse, positive_part, quotient
from ...causal.sharing import drift_of
from ...model.bounds import StoreBounds

# Chosen on summer days at Greensboro that the benchmark does not judge.
_BLOCK_H = 0.5  # limits keep their shape within a block
_SPELLS = ((2.0, 4.0), (4.0, 3.0), (3.0, 0.3))  # hours, and the price in them, against 1 outside
_SPELL_EVERY_H = 1.7
_AROUND_H = 4.0  # before and after its spell, within which a probe leaves rest
_WORTH_UNUSED = 0.02  # of a limit that no probe uses, so that none is given up for nothing

_ROUNDS = 30
_NEAR_ENOUGH = 0.995  # factor on all limits that may be left to make the conditions hold
_BROKEN_BELOW = 0.9999  # the factor that a condition needs, for it to join the LP
_ROUNDING = 1e-9  # of the battery's size
_LEAST_GAMMA = 0.5  # for X_{t−1} to be put in terms of X_t

# The limits, each as a positive number, and those of each side: its state's and its power's.
_TOP, _DEPTH, _UP, _DOWN = range(4)
_SIDES = ((_TOP, _DEPTH, _UP), (_DEPTH, _TOP, _DOWN))


@dataclass(frozen=True, eq=False)
class Rule:
    """One battery's `rows`, with their shares and carries as steps × rows, and its δ and κ."""

    rows: StoreBounds
    share: Floats
    carry: Floats
    delta: float
    quick: float

    @property
    def gamma(self) -> Floats:
        return np.asarray(np.minimum(self.carry.sum(axis=1), 1.0))


@dataclass(frozen=True, eq=False)
class _Condition:
    """Σ coefficient·limit ≤ `allowed`, as steps × rows. A term is (limit, steps back, coefficient).

    With `lost`, what has been written off of that limit of states counts too.
    """

    terms: list[tuple[int, int, Floats]]
    allowed: Floats
    lost: int | None = None


class _Conditions:
    """(a) and (b), for both sides. Limits are given as 4 × steps."""

    def __init__(self, rule: Rule) -> None:
        rows = rule.rows
        share = rule.share
        gamma = rule.gamma[:, None]
        drift = drift_of(share, rule.carry, gamma, np.asarray(rule.delta))
        drift[0] = 0.0  # X_0 = 0
        self._row_gamma = rows.gamma[0]
        held = rows.delta * share / rule.delta
        kept = rows.gamma * np.vstack([0 * held[0], held[:-1]])
        self.written_off = positive_part(kept + rows.delta * drift - held * gamma)
        self.written_off *= self.written_off > _ROUNDING * kept

        # The air follows held·(X + κ·U), what its own κ has beyond that, and a part of X_{t−1}.
        row_quick = 0.0 if rows.quick is None else rows.quick
        beyond = positive_part(row_quick * share - rule.quick * held)
        earlier = self.written_off + row_quick * drift

        # A positive drift is worst at the corner where U takes X to its limit.
        by_now = positive_part(drift) * np.where(gamma > _LEAST_GAMMA, inverse(gamma), 0.0)
        by_earlier = positive_part(drift) * (gamma <= _LEAST_GAMMA)
        by_power = positive_part(share - rule.delta * by_now)

        self.all = []
        self.ceilings: Floats = np.zeros((4, len(rows)))
        for (own, other, power), band, rating in zip(
            _SIDES, (rows.high, -rows.low), (rows.up, rows.down), strict=True
        ):
            of_band = [(own, 0, held), (power, 0, beyond)]
            of_band += [(own, 1, positive_part(earlier)), (other, 1, positive_part(-earlier))]
            of_rating = [(power, 0, by_power), (own, 0, by_now), (own, 1, by_earlier)]
            of_rating += [(other, 1, positive_part(-drift))]
            self.all += [_Condition(of_band, band, own), _Condition(of_rating, rating)]
            self.ceilings[power] = _most(rating, share)
            self.ceilings[own] = _reachable(_most(band, held), self.ceilings[power], rule)
        for condition in self.all:
            condition.terms[:] = [term for term in condition.terms if term[2].any()]

    def used(self, condition: _Condition, limits: Floats) -> Floats:
        earlier = np.hstack([np.zeros((4, 1)), limits[:, :-1]])
        used = np.zeros(condition.allowed.shape)
        for limit, back, coefficient in condition.terms:
            used += coefficient * (earlier if back else limits)[limit, :, None]
        if condition.lost is not None and self.written_off.any():
            newly_lost = self.written_off * earlier[condition.lost, :, None]
            lost = np.zeros(len(self._row_gamma))
            for step in range(1, len(used)):
                lost = self._row_gamma * (lost + newly_lost[step - 1])
                used[step] += lost
        return used

    def coefficients(self, condition: _Condition, steps: Ints, rows: Ints) -> Floats:
        """Cells × 4 × steps, for the condition at the cells (`steps`, `rows`)."""
        found: Floats = np.zeros((len(steps), *self.ceilings.shape))
        for limit, back, coefficient in condition.terms:
            found[np.arange(len(steps)), limit, steps - back] += coefficient[steps, rows]
        if condition.lost is not None:
            since = steps[:, None] - np.arange(1, len(condition.allowed))
            leaked = self._row_gamma[rows, None] ** np.maximum(since, 0) * (since > 0)
            found[:, condition.lost, :-1] += leaked * self.written_off[1:, rows].T
        return found

    def owed_at_the_end(self) -> Floats:
        """For each step: what one MWh of X leaves in the rooms at the end, outside the battery."""
        steps_left = np.arange(len(self.written_off) - 1)[::-1, None]
        return np.append((self.written_off[1:] * self._row_gamma**steps_left).sum(axis=1), 0.0)


def _most(allowed: Floats, coefficient: Floats) -> Floats:
    """In each step, the largest limit that every row allows. Zero if no row takes part."""
    return np.where(coefficient.any(axis=1), quotient(allowed, inverse(coefficient)).min(axis=1), 0)


def _reachable(states: Floats, power: Floats, rule: Rule) -> Floats:
    reached = 0.0
    limits = states.copy()
    for step, gamma in enumerate(rule.gamma):
        limits[step] = min(states[step], gamma * reached + (rule.delta + rule.quick) * power[step])
        reached = limits[step]
    return limits


def _probe_prices(blocks: int, block_h: float) -> list[tuple[slice, Floats]]:
    """Each probe's blocks, and its prices in them."""
    hours = (np.arange(blocks) + 0.5) * block_h
    probes = []
    for number, middle_h in enumerate(np.arange(_SPELL_EVERY_H / 2, hours[-1], _SPELL_EVERY_H)):
        length_h, price = _SPELLS[number % len(_SPELLS)]
        away_h = np.abs(hours - middle_h) - length_h / 2
        first, *_, last = np.flatnonzero(away_h <= _AROUND_H)
        probes.append((slice(first, last + 1), np.where(away_h <= 0, price, 1.0)[first : last + 1]))
    return probes


class _ProbeProgramme:
    """Its first columns are each limit's part of its `ceilings`, as 4 × blocks."""

    def __init__(self, rule: Rule, ceilings: Floats, owed: Floats, step_h: float) -> None:
        length = max(round(_BLOCK_H / step_h), 1)
        self.block = np.arange(ceilings.shape[1]) // length
        self.starts = np.flatnonzero(np.diff(self.block, prepend=-1))
        blocks = len(self.starts)
        sizes = np.bincount(self.block)
        mean = np.add.reduceat(ceilings, self.starts, axis=1) / sizes
        gamma = np.multiply.reduceat(rule.gamma, self.starts)
        delta = rule.delta * sizes * (1 + gamma ** (1 - 1 / sizes)) / 2
        owed = np.add.reduceat(owed, self.starts)

        # A probe has a column for each of its U and X, and one for its debt.
        probes = _probe_prices(blocks, length * step_h)
        at = np.concatenate([np.arange(blocks)[own] for own, _ in probes])
        probe = np.concatenate([np.full(len(prices), n) for n, (_, prices) in enumerate(probes)])
        cell = np.arange(len(at))
        power = 4 * blocks + cell
        state = power + len(at)
        debt = state[-1] + 1 + np.arange(len(probes))
        is_first = np.diff(probe, prepend=-1) > 0
        is_last = np.roll(is_first, -1)

        one = np.ones(len(at))
        entries = [(cell, state, one), (cell, power, -delta[at])]
        entries += [(cell, state - 1, -gamma[at] * ~is_first)]
        # Each limit, with the coefficients of X and of U in what it bounds.
        limited = [(_TOP, 1, 0.0), (_DEPTH, -1, 0.0), (_UP, 0, 1.0), (_DOWN, 0, -1.0)]
        if rule.quick:
            limited += [(_TOP, 1, rule.quick), (_DEPTH, -1, -rule.quick)]
        for number, (limit, of_state, of_power) in enumerate(limited, 1):
            row = number * len(at) + cell
            entries += [(row, state, of_state * one), (row, power, of_power * one)]
            entries += [(row, limit * blocks + at, -mean[limit, at])]
        of_debt = row[-1] + 1
        entries += [(of_debt + probe, state, -owed[at])]
        entries += [(of_debt + np.arange(len(probes)), debt, -np.ones(len(probes)))]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_array((values, (rows, columns)))
        matrix.eliminate_zeros()

        prices = np.concatenate([prices for _, prices in probes])
        worth = _WORTH_UNUSED * mean * np.array([[1.0], [1.0], [step_h], [length * step_h]])
        self._cost = np.r_[-worth.ravel(), prices * sizes[at] * step_h, 0 * one, 0 * debt + 1]
        least = np.r_[np.zeros(4 * blocks), -np.inf * one, np.where(is_last, 0, -np.inf), 0 * debt]
        most = np.r_[np.ones(4 * blocks), np.full(len(least) - 4 * blocks, np.inf)]
        lowest_rows = np.r_[0 * one, np.full(matrix.shape[0] - len(at), -np.inf)]
        self.highs = lp.linear_program(self._cost, (least, most), matrix, (lowest_rows, 0.0))
        self.highs.setOptionValue("presolve", "off")

    def solve(self) -> tuple[Floats, float]:
        """Each limit's part of its ceiling, as 4 × steps, and the saving over all probes."""
        lp.solve(self.highs)
        found = lp.solution(self.highs)
        parts = 4 * len(self.starts)
        saving = -float(self._cost[parts:] @ found[parts:])
        return np.clip(found[:parts], 0, 1).reshape(4, -1)[:, self.block], saving

    def add(self, by_part: Floats, allowed: Floats) -> None:
        """Rows whose coefficients are given as rows × 4 × steps."""
        by_block = np.add.reduceat(by_part, self.starts, axis=2).reshape(len(by_part), -1)
        per_largest = inverse(by_block.max(axis=1))
        matrix = sparse.csr_array(by_block * per_largest[:, None])
        bounds = (np.full(len(allowed), -np.inf), allowed * per_largest)
        self.highs.addRows(
            len(allowed), *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )


def best_limits(rule: Rule, step_h: float) -> tuple[StoreBounds, float]:
    """The battery that the probes like best among those that `rule` can serve, and its saving."""
    conditions = _Conditions(rule)
    size = float(conditions.ceilings[[_TOP, _DEPTH]].max()) or 1.0
    ceilings = conditions.ceilings
    programme = _ProbeProgramme(rule, ceilings / size, conditions.owed_at_the_end(), step_h)
    parts = np.ones(ceilings.shape)
    saving = None
    for _ in range(_ROUNDS):
        fitting = 1.0
        for condition in conditions.all:
            used = conditions.used(condition, parts * ceilings)
            slack = _ROUNDING * size * rule.share.max(axis=0)
            fits = np.minimum((condition.allowed + slack) * inverse(used) + (used <= 0), 1)
            fitting = min(fitting, fits.min())
            steps, rows = _worst_of_each_block(fits, programme)
            if len(steps):
                coefficients = conditions.coefficients(condition, steps, rows) * ceilings
                programme.add(coefficients, condition.allowed[steps, rows])
        if saving is not None and fitting >= _NEAR_ENOUGH:
            break
        parts, saving = programme.solve()
    else:
        fitting = 0.0
    assert saving is not None
    return _battery(rule, fitting * parts * ceilings), fitting * size * saving


def _worst_of_each_block(fits: Floats, programme: _ProbeProgramme) -> tuple[Ints, Ints]:
    """The steps and rows at which the condition is broken most."""
    rows = fits.argmin(axis=1)
    least = fits[np.arange(len(fits)), rows]
    order = np.lexsort((least, programme.block))[programme.starts]
    steps = order[least[order] < _BROKEN_BELOW]
    return steps, rows[steps]


def saving_of_limits(rule: Rule, battery: StoreBounds, step_h: float) -> float:
    """What a battery with one column saves at the probes."""
    limits = np.array([battery.high, -battery.low, battery.up, battery.down])[..., 0]
    size = float(limits[[_TOP, _DEPTH]].max())
    if size < _ROUNDING:
        return 0.0
    owed = _Conditions(rule).owed_at_the_end()
    return size * _ProbeProgramme(rule, limits / size, owed, step_h).solve()[1]


def _battery(rule: Rule, limits: Floats) -> StoreBounds:
    top, depth, up, down = limits[..., None]
    constant = np.ones(top.shape)
    quick = None if rule.rows.quick is None else rule.quick * constant
    battery = StoreBounds(
        up, down, -depth + 0.0, top, rule.gamma[:, None], rule.delta * constant, quick
    )
    battery.make_viable()  # condition (d)
    return battery
