"""Other batteries than those of the step-by-step design, for fleets that it serves badly.

Like that design, these only propose. `verify` decides whether the bank is causal.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats, Ints, inverse
from ...base.errors import SolveError
from ...model.bounds import StoreBounds
from ...model.fleet import Fleet
from .batteries import WeatherDesign
from .grouping import grouped_by
from .probes import Rule, best_limits, saving_of_limits
from .rows import in_units_of_power

# Where the LPs are quick, and the period has room for their probes.
_MOST_CELLS = 300_000  # rows × steps
_PERIOD_H = (12, 72)
_HEAVY_H = 16  # the time constant R·C

# Chosen on summer days at Greensboro that the benchmark does not judge.
_SHED_H = 2.0  # a row's fixed share is the power that it can shed for so long
_TYPICAL = 0.85  # the quantile of that power over the period
_LEAST_FALL = 0.7  # of its share; a row that can shed less than that has its share cut
_GROWTH_PER_H = 2.0  # of its full share, as a row that joins at once would jolt its air
_AMPLE = 1.5  # times its share, beyond which a row's power no longer sets it apart
_QUICK_WEIGHT = 0.5  # of log κ, against the hours in which a row runs
_CLEARLY_BETTER = 1.02


def own_batteries(rows: StoreBounds) -> WeatherDesign:
    """Each row as a battery of its own. The arrays of `rows` are used up."""
    rows.make_viable()
    carry = np.array(rows.gamma)
    return WeatherDesign(rows, np.arange(carry.shape[1]), np.ones(carry.shape), carry)


def can_be_probed(rows: int, steps: int, step_h: float) -> bool:
    shortest_h, longest_h = _PERIOD_H
    return steps * rows <= _MOST_CELLS and shortest_h <= steps * step_h <= longest_h


def is_heavy(fleet: Fleet) -> bool:
    """Whether limits by LP are worth their time. They gain nothing for light rooms."""
    return bool(fleet.two_masses or np.median(fleet.r_th * fleet.c_th) >= _HEAVY_H)


def is_mild(rows: StoreBounds) -> bool:
    """Whether the rows are mostly idle."""
    return bool((rows.down <= 0).mean() > 0.5)


def grouped_by_hours(rows: StoreBounds, count: int, step_h: float) -> Ints:
    """Groups for fixed shares: rows that run in the same hours, and whose air is as quick."""
    own = _in_mw(rows)
    full = _full_shares(own, step_h)
    running = np.minimum(own.down * inverse(full), _AMPLE)
    traits = [running / np.sqrt(len(running))]
    if own.quick is not None:
        traits.append(_QUICK_WEIGHT * np.log1p(own.quick[:1]))
    return grouped_by(np.vstack(traits).T, full, count)


def best_at_the_probes(
    designs: list[WeatherDesign], rows: StoreBounds, step_h: float, by_lp: bool
) -> WeatherDesign:
    """The first of `designs`, with each battery that another does clearly better put in its place.

    They all have the same groups. With `by_lp`, limits by LP are tried as well.
    """
    best = designs[0]
    for index in range(best.batteries.up.shape[1]):
        members = np.flatnonzero(best.group == index)
        candidates = _candidates(designs, index, rows.of_stores(members), step_h, by_lp)
        with suppress(SolveError):  # the battery in hand is sound without them
            (*_, first_saving), *others = candidates
            rule, limits, saving = max(others, key=lambda candidate: candidate[2])
            if saving > _CLEARLY_BETTER * first_saving:
                best.share[:, members] = rule.share
                best.carry[:, members] = rule.carry
                for name in ("up", "down", "low", "high", "gamma"):
                    getattr(best.batteries, name)[:, index] = getattr(limits, name)[:, 0]
    return best


def _candidates(
    designs: list[WeatherDesign], index: int, rows: StoreBounds, step_h: float, by_lp: bool
) -> Iterator[tuple[Rule, StoreBounds, float]]:
    """For one battery: each rule, with its limits and their saving at the probes."""
    rules = []
    for design in designs:
        members = design.group == index
        battery = design.batteries[:, index : index + 1]
        quick_h = 0.0 if battery.quick is None else float(battery.quick[0, 0])
        delta_h = float(battery.delta[0, 0])
        rules.append(
            Rule(rows, design.share[:, members], design.carry[:, members], delta_h, quick_h)
        )
        yield rules[-1], battery, saving_of_limits(rules[-1], battery, step_h)
    if by_lp:
        share, carry = _fixed_shares(rows, step_h)
        for rule in (rules[0], replace(rules[0], share=share, carry=carry)):
            yield rule, *best_limits(rule, step_h)


def _in_mw(rows: StoreBounds) -> StoreBounds:
    """`in_units_of_power`, which leaves `rows` as they are."""
    return in_units_of_power(replace(rows, low=rows.low.copy(), high=rows.high.copy()))


def _full_shares(own: StoreBounds, step_h: float) -> Floats:
    quick = 0.0 if own.quick is None else own.quick
    held_mw = np.minimum(-own.low / (quick + _SHED_H / step_h), own.down)
    return np.asarray(np.quantile(held_mw, _TYPICAL, axis=0))


def _fixed_shares(rows: StoreBounds, step_h: float) -> tuple[Floats, Floats]:
    """Shares and carries that stand still while a row runs, so that little is written off."""
    own = _in_mw(rows)
    full = _full_shares(own, step_h)
    share = np.minimum(full, own.down / _LEAST_FALL)
    for step in range(1, len(share)):
        share[step] = np.minimum(share[step], share[step - 1] + _GROWTH_PER_H * step_h * full)
    if share.shape[1] == 1:
        share[:] = 1.0

    before = np.vstack([0 * share[0], share[:-1]])
    carry = own.gamma * np.minimum(share, before) * inverse(before.sum(axis=1, keepdims=True))
    carry /= np.maximum(carry.sum(axis=1, keepdims=True), 1)  # γ ≤ 1, even if the COP falls
    return share * inverse(share.sum(axis=1, keepdims=True)), carry
