"""Batteries for constant conditions: shapes and groups, then sizes for which the proof holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..base.arrays import Floats, Ints, group_min, group_sum, ratio
from ..base.errors import warn
from ..base.tolerances import FLOW_SLACK_MW
from ..model.battery import Battery, Certificate
from ..model.eq1_thermal import step_coefficients
from ..model.fleet import Fleet
from ..model.limits import LineLimits
from ..model.rooms import RoomModel
from ..model.row_bounds import steady_row_bounds
from ..model.stores import stores_of
from .carriers import Carriers, Shapes, Weights, alpha_of
from .fixed_shares import with_fixed_shares
from .lines import best_amounts, derated, even_scale
from .shapes import growing_shapes, polished, sample_of

_SIZING_ROUNDS = 12
_QUICK_ROUNDS = 3
_NOTHING = 1e-6  # share of the fleet's energy below which a bank counts as empty
_SETTLED = 1e-6  # change in γ/δ, relative to the shape's power, that costs nothing to ignore


@dataclass(frozen=True, eq=False)
class _Design:
    shapes: Shapes
    group: Ints
    amount: Floats
    worth: float


def steady_design(
    fleet: Fleet, batteries: int, step_minutes: float, limits: LineLimits | None, weights: Weights
) -> tuple[tuple[Battery, ...], Ints, Floats]:
    """The best of the designs for 1, 2, … `batteries`, with each row's group and share."""
    carriers = carriers_of(fleet, limits, step_minutes)
    if fleet.two_masses:
        row_quick_h = RoomModel(fleet, step_minutes).quick_h[fleet.flexible]
        best, quick_h = _with_quick_part(carriers, row_quick_h, batteries, weights)
    else:
        best = _best_design(carriers, batteries, weights)
        quick_h = np.zeros(len(best.shapes))

    # The batteries that have any rows, the largest first.
    shapes = best.shapes
    capacity = group_sum(best.group, best.amount, len(shapes))
    used = np.flatnonzero(capacity > 0) if capacity.any() else np.array([0])
    used = used[np.argsort(-capacity[used], kind="stable")]
    alpha = alpha_of(shapes.gamma, carriers.step_h)
    certificate = Certificate("causal", float(step_minutes), lines=limits.lines if limits else ())
    units = tuple(
        Battery(
            shapes.up[k] * capacity[k],
            shapes.down[k] * capacity[k],
            capacity[k],
            alpha[k],
            certificate,
            quick_h=quick_h[k],
        )
        for k in used
    )
    number = np.zeros(len(shapes), dtype=np.intp)
    number[used] = np.arange(len(used))
    group = np.zeros(len(fleet), dtype=np.intp)
    share = np.zeros(len(fleet))
    group[fleet.flexible] = number[best.group]
    share[fleet.flexible] = ratio(best.amount, capacity[best.group], 0.0)
    return units, group, share


def steady_fields(
    fleet: Fleet,
    batteries: int,
    step_minutes: float,
    limits: LineLimits | None,
    weights: Weights,
    switched: bool,
) -> tuple[tuple[Battery, ...], Ints, Floats, Floats | None]:
    """`steady_design` with its carries, of which there are none unless some shares are fixed."""
    units, group, share = steady_design(fleet, batteries, step_minutes, limits, weights)
    # A driver keeps on/off devices equally full, and fixed shares know no lines or quick parts.
    if switched or fleet.two_masses or stores_of(fleet, limits).lines:
        return units, group, share, None
    units, share, carry = with_fixed_shares(fleet, units, group, share, weights)
    return units, group, share, carry


def carriers_of(fleet: Fleet, limits: LineLimits | None, step_minutes: float) -> Carriers:
    """The flexible rows. Of one with two masses, this is the slow mode."""
    stores = stores_of(fleet, limits)
    if fleet.two_masses:
        rate = RoomModel(fleet, step_minutes).rate_per_h[fleet.flexible]
        energy = steady_row_bounds(fleet, stores, step_minutes).high[0]
        stores = replace(stores, rate=rate, energy=energy)
    return Carriers(stores, step_minutes / 60)


def _best_design(carriers: Carriers, batteries: int, weights: Weights) -> _Design:
    best = max(_designs(carriers, batteries, weights), key=lambda design: design.worth)
    if carriers.stores.headroom.both_sides.min(initial=np.inf) < FLOW_SLACK_MW:
        return _beside_a_full_line(carriers, batteries, weights, best)
    return best


def _with_quick_part(
    carriers: Carriers, row_quick_h: Floats, batteries: int, weights: Weights
) -> tuple[_Design, Floats]:
    """A design for rows with two masses, and each battery's quick part.

    A quick part only shrinks a battery's polygon, so conditions (b) and (c) of a plain design
    stand. Rows whose air would pass its band bring less energy to the next round, and the last
    round's batteries are shrunk until condition (a) holds.
    """
    stores = carriers.stores
    row_delta = step_coefficients(stores.rate, carriers.step_h)[1]
    swing = 2 * stores.energy / (row_delta + row_quick_h)  # more power could never be used
    guide = replace(stores, up=np.minimum(stores.up, swing), down=np.minimum(stores.down, swing))
    for _ in range(_QUICK_ROUNDS):
        design = _best_design(Carriers(guide, carriers.step_h), batteries, weights)
        size = len(design.shapes)
        capacity = group_sum(design.group, design.amount, size)
        weighted = group_sum(design.group, design.amount * row_quick_h / row_delta, size)
        quick_h = design.shapes.delta * ratio(weighted, capacity, 0.0)

        shapes = design.shapes.slowed(quick_h)
        felt = design.amount * carriers.felt(
            shapes[design.group], quick_h[design.group], row_quick_h
        )
        spare = ratio(stores.energy, felt, np.inf)
        guide = replace(guide, energy=guide.energy * np.minimum(spare, 1))
    scale = np.minimum(group_min(design.group, spare, size), 1.0)
    return replace(design, shapes=shapes, amount=design.amount * scale[design.group]), quick_h


def _beside_a_full_line(
    carriers: Carriers, batteries: int, weights: Weights, both_ways: _Design
) -> _Design:
    """A line that the baseline fills bars one direction, which leaves the other to offer."""
    stores = carriers.stores
    if both_ways.amount.sum() > _NOTHING * stores.energy.sum():
        return both_ways
    # The exponent of the barred side goes to the open one.
    for_energy = weights[0]
    for_power = weights[1] + weights[2]
    nothing = np.zeros(len(stores))
    only_cutting = (replace(derated(stores), up=nothing), (for_energy, for_power, 0.0))
    only_adding = (replace(derated(stores), down=nothing), (for_energy, 0.0, for_power))
    designs = []
    for guide, one_sided in (only_cutting, only_adding):
        if not (guide.up + guide.down).any():
            continue
        for shapes in islice(growing_shapes(guide, carriers.step_h, one_sided), batteries):
            group = carriers.best_groups(shapes, one_sided)
            designs.append(_sized(carriers, shapes, group, one_sided, by_zone=False))
    best = max([*designs, both_ways], key=lambda design: design.worth)
    if best.amount.sum() <= _NOTHING * stores.energy.sum():
        warn(
            "the bank is empty: the baseline fills a line, and sharing any instruction among rows "
            "that leak at different rates would overload it. Leave the line some room."
        )
    return best


def _designs(carriers: Carriers, batteries: int, weights: Weights) -> Iterator[_Design]:
    """Designs of each size. Under limits, both for the whole stores and for derated ones."""
    stores = carriers.stores
    step_h = carriers.step_h
    guides = [carriers, Carriers(derated(stores), step_h)] if stores.lines else [carriers]
    for guide in guides:
        for shapes in islice(growing_shapes(guide.stores, step_h, weights), batteries):
            group = guide.best_groups(shapes, weights)
            yield _sized(carriers, shapes, group, weights)
            if stores.lines and len(shapes) == 1:
                yield _sized(carriers, _fitted_to_lines(carriers, shapes, weights), group, weights)


def _fitted_to_lines(carriers: Carriers, shape: Shapes, weights: Weights) -> Shapes:
    sample = Carriers(sample_of(carriers.stores), carriers.step_h)
    together = np.zeros(len(sample), dtype=np.intp)
    return polished(
        shape, sample.step_h, lambda trial: _sized(sample, trial, together, weights, 1).worth
    )


def _sized(
    carriers: Carriers,
    shapes: Shapes,
    group: Ints,
    weights: Weights,
    rounds: int = _SIZING_ROUNDS,
    by_zone: bool = True,
) -> _Design:
    """Amounts and γ depend on each other: iterate, then shrink until every constraint holds.

    The certificate rests on the last step alone, however far the iteration got. `by_zone` lets an
    LP give each zone its own part of the lines.
    """
    lines = carriers.stores.lines and by_zone
    for _ in range(min(rounds, 3) if lines else rounds):
        amount = carriers.most_in(shapes, group)
        if lines:
            amount = best_amounts(carriers, shapes, group, amount, shapes.worth(weights))
        earlier_gamma = shapes.gamma
        shapes = carriers.rebalanced(shapes, group, amount)
        drift = np.abs(shapes.gamma - earlier_gamma) / shapes.delta
        if (drift <= _SETTLED * np.minimum(shapes.up, shapes.down)).all():
            break

    # Conditions (a) and (b) of the manual's claim, and then (c).
    amount = carriers.fitted(shapes, group, amount)
    if carriers.stores.lines:
        amount *= even_scale(carriers, shapes, group, amount)
    worth = group_sum(group, amount, len(shapes)) @ shapes.worth(weights)
    return _Design(shapes, group, amount, float(worth))
