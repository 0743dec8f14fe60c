"""The search for good shapes. It is a heuristic: nothing here is part of the certificate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Floats, Ints, group_sum, positive_part
from ..model.stores import Stores
from .carriers import Carriers, Shapes, Weights, shapes_at

_SAMPLE = 1024  # stores that stand in for a larger fleet
_SEEDS = 96  # stores whose own shapes are tried as the next battery
_REGROUPINGS = 4
# Steps in n₊/C and n₋/C. Staying put comes first, and so wins a tie.
_MOVES = np.array(sorted(itertools.product((0, -1, 1), repeat=2), key=any), dtype=float)
_STRIDES = (0.5, 0.3, 0.2, 0.12, 0.07, 0.04, 0.02, 0.01, 0.005)  # in log(power/energy)
_GOLDEN = (5**0.5 - 1) / 2


def evenly_scattered(count: int) -> Floats:
    """Points in [0, 1). Their irrational stride does not fall in step with a pattern in a file."""
    return np.asarray(_GOLDEN * np.arange(count) % 1)


def sample_of(stores: Stores) -> Stores:
    """A few stores that add up to about the same fleet, drawn in proportion to their power."""
    if len(stores) <= _SAMPLE:
        return stores
    running_power = np.cumsum(stores.up + stores.down)
    total_power = running_power[-1]
    rows = np.searchsorted(running_power, total_power * evenly_scattered(_SAMPLE))
    drawn = stores.take(rows)
    scale = total_power / _SAMPLE / (drawn.up + drawn.down)
    return replace(drawn, energy=drawn.energy * scale, up=drawn.up * scale, down=drawn.down * scale)


def growing_shapes(stores: Stores, step_h: float, weights: Weights) -> Iterator[Shapes]:
    """Sets of 1, 2, 3, … shapes. Each adds the most useful shape to the last, and regroups."""
    sample = Carriers(sample_of(stores), step_h)

    def worth_in(shapes: Shapes) -> Floats:
        """Shapes × stores."""
        return sample.most(shapes[:, None]) * shapes.worth(weights)[:, None]

    own = sample.own_shapes()
    seeds = own[:: max(len(own) // _SEEDS, 1)]
    worth_in_seeds = worth_in(seeds)
    shapes = own[:0]
    worth = np.zeros(len(sample))
    for _ in range(len(sample) - 1):
        gain = positive_part(worth_in_seeds - worth).sum(axis=1)
        shapes = shapes.joined(seeds[[gain.argmax()]])
        for _ in range(_REGROUPINGS if len(shapes) > 1 else 1):
            group = sample.best_groups(shapes, weights)
            shapes = _improved(sample, shapes, group, weights)
        worth = worth_in(shapes).max(axis=0)
        yield shapes
    yield own


def _neighbours(shapes: Shapes, stride: float, step_h: float) -> Shapes:
    """The shapes themselves and eight moves of them, along a new first axis."""
    up, down = np.exp(stride * _MOVES).T[:, :, None]
    gamma = np.tile(shapes.gamma, (len(_MOVES), 1))
    return shapes_at(shapes.up * up, shapes.down * down, gamma, step_h)


def _improved(sample: Carriers, shapes: Shapes, group: Ints, weights: Weights) -> Shapes:
    """A pattern search on every group's shape at once."""
    size = len(shapes)
    moves = np.arange(len(_MOVES))
    cell = (size * moves[:, None] + group).ravel()  # one for each move and group
    for stride in _STRIDES:
        trials = _neighbours(shapes, stride, sample.step_h)
        amounts = sample.most(trials if size == 1 else trials[:, group])
        totals = group_sum(cell, amounts.ravel(), size * len(moves)).reshape(-1, size)
        best_move = (totals * trials.worth(weights)).argmax(axis=0)
        best_shapes = trials[best_move, np.arange(size)]
        best_amounts = amounts[best_move[group], np.arange(len(sample))]
        shapes = sample.rebalanced(best_shapes, group, best_amounts)
    return shapes


def polished(shapes: Shapes, step_h: float, worth_of: Callable[[Shapes], float]) -> Shapes:
    """A pattern search that moves all shapes together, for a worth that is costly to find."""
    for stride in _STRIDES[:6]:
        trials = _neighbours(shapes, stride, step_h)
        worths: Floats = np.array([worth_of(trials[move]) for move in range(len(_MOVES))])
        shapes = trials[int(worths.argmax())]
    return shapes
