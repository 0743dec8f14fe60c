"""Which rows share a battery under weather. A heuristic: the certificate holds for any groups."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, Ints, inverse, quotient
from ...model.bounds import StoreBounds
from ...model.headroom import Headroom
from ..shapes import evenly_scattered
from .rows import AnyBounds, in_full, parts_of, zone_power

SAMPLE_ROWS = 768  # that stand in for a larger fleet
_SAMPLE_STEPS = 48  # that stand in for a longer period
_REGROUPINGS = 3

# Rows are compared by the logarithm of their power over their energy. Beyond these ratios, in
# 1/h, a difference no longer matters.
_LEAST_RATIO = 0.12
_MOST_RATIO_TO_CUT = 12
_MOST_RATIO_TO_ADD = 3

_LINE_WEIGHT = 2.0  # of a full line, against all other traits
_FULLNESS_EXPONENT = 2
_FULL = 0.01  # share of the rows' power that such a line has room for

_LEAST_WEIGHT = 1e-9  # of the mean, so that a group of empty rows still has a centre
_NO_SIZE = 1e-30  # the same, for a fleet in which every row is empty
_NO_SCATTER = 1e-12  # mean squared distance below which a group is not worth splitting


def grouped(bounds: AnyBounds, count: int, step_h: float, headroom: Headroom | None = None) -> Ints:
    """At most `count` groups of rows that load the lines alike, and whose limits move alike."""
    every_row = np.arange(bounds.low.shape[1])
    if count == 1:
        return np.zeros_like(every_row)
    steps = np.unique((evenly_scattered(_SAMPLE_STEPS) * len(bounds)).astype(int))

    drawn = every_row[:: max(len(every_row) // SAMPLE_ROWS, 1)]
    drawn_traits, size = _traits(in_full(bounds.of_stores(drawn)), steps, step_h)
    line_traits = None
    if headroom is not None and headroom.zones > 1:
        line_traits = _line_traits(bounds, headroom, len(drawn_traits.T))

    def with_lines(traits: Floats, rows: slice | Ints) -> Floats:
        if headroom is None or line_traits is None:
            return traits
        return np.hstack([traits, line_traits[headroom.zone[rows]]])

    centres = _centres(with_lines(drawn_traits, drawn), _weight_of(size), count)
    group = np.empty_like(every_row)
    for part in parts_of(len(every_row)):
        traits, _ = _traits(in_full(bounds.of_stores(part)), steps, step_h)
        group[part] = _nearest(with_lines(traits, part), centres)
    return _without_gaps(group)


def grouped_by(traits: Floats, size: Floats, count: int) -> Ints:
    """At most `count` groups of rows with like `traits`, which are rows × traits."""
    return _without_gaps(_nearest(traits, _centres(traits, _weight_of(size), count)))


def _weight_of(size: Floats) -> Floats:
    return np.asarray(size + size.mean() * _LEAST_WEIGHT + _NO_SIZE)


def _line_traits(bounds: AnyBounds, headroom: Headroom, other_traits: int) -> Floats:
    """Zones × lines: the factors, which count the more the fuller a line is.

    A battery whose rows load a line alike moves it only by its own power, and not by their drifts.
    """
    most_flow = zone_power(bounds, headroom) @ headroom.loading.T
    usable = np.minimum(quotient(headroom.both_sides, inverse(most_flow)), 1)
    fullness = ((1 - usable) ** _FULLNESS_EXPONENT).mean(axis=0).reshape(2, -1).max(axis=0)
    fullness += (usable < _FULL).any(axis=0).reshape(2, -1).any(axis=0)
    relative = headroom.factors * inverse(np.abs(headroom.factors).max(axis=1, keepdims=True))
    return np.asarray(relative.T * np.sqrt(_LINE_WEIGHT * fullness * other_traits))


def _traits(bounds: StoreBounds, steps: Ints, step_h: float) -> tuple[Floats, Floats]:
    """Rows × traits to compare them by, and each row's mean capacity."""
    high = bounds.high[steps]
    size = (high - bounds.low[steps]).mean(axis=0) / 2
    per_size = inverse(size)

    def log_ratio(power: Floats, most: float) -> Floats:
        ratio = np.minimum(power * per_size, most * step_h)
        return np.log(ratio + _LEAST_RATIO * step_h)

    to_cut = log_ratio(bounds.down[steps], _MOST_RATIO_TO_CUT)
    to_add = log_ratio(bounds.up[steps], _MOST_RATIO_TO_ADD) / 2  # it counts for less
    to_store = np.minimum(high * per_size, 1)
    traits = [to_cut, to_add, to_store]
    if bounds.quick is not None:
        traits.append(np.log1p(bounds.quick[steps]))
    # The layout in memory decides how products round, and with that the groups' numbers.
    return np.ascontiguousarray(np.vstack(traits).T), size


def _without_gaps(group: Ints) -> Ints:
    return np.unique(group, return_inverse=True)[1]


def _nearest(traits: Floats, centres: Floats) -> Ints:
    # The squared distance, less the part that is the same for every centre.
    distance = (centres**2).sum(axis=1) - 2 * traits @ centres.T
    return np.asarray(distance.argmin(axis=1))


def _means(traits: Floats, weight: Floats, group: Ints) -> Floats:
    members = (np.unique(group)[:, None] == group) * weight
    return np.asarray(members @ traits / members.sum(axis=1, keepdims=True))


def _centres(traits: Floats, weight: Floats, count: int) -> Floats:
    """Bisecting k-means: cut the most scattered group across its longest axis, and regroup."""
    group: Ints = np.zeros(len(traits), dtype=np.intp)
    for new_group in range(1, count):
        group = _without_gaps(group)
        offset = traits - _means(traits, weight, group)[group]
        scatter = np.bincount(group, weight * (offset**2).sum(axis=1))
        if scatter.max() <= _NO_SCATTER * weight.sum():
            break
        members = np.flatnonzero(group == scatter.argmax())
        longest_axis = np.linalg.svd(offset[members], full_matrices=False).Vh[0]
        far_side = offset[members] @ longest_axis > 0
        group[members[far_side]] = new_group
        for _ in range(_REGROUPINGS):
            group = _nearest(traits, _means(traits, weight, group))
    return _means(traits, weight, group)
