"""Array types and the few helpers that several modules share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# 0/0 must come out vast, so the dividend that stands for nothing is the larger by far.
_LEAST_DIVISOR = 1e-100
_LEAST_DIVIDEND = 1e-50


def finite_floats(name: str, values: ArrayLike) -> Floats:
    """`values` as an array of floats, refusing text, NaN and infinity."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def group_sum(group: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` in each of `size` groups."""
    return np.asarray(np.bincount(group, weights=values, minlength=size), dtype=float)


def group_min(group: Ints, values: Floats, size: int) -> Floats:
    """The least of `values` in each of `size` groups; infinite for an empty group."""
    least = np.full(size, np.inf)
    np.minimum.at(least, group, values)
    return least


def ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """`top / bottom` where `bottom` is positive, and `otherwise` elsewhere."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise, dtype=float)
    np.divide(top, bottom, out=out, where=bottom > 0)
    return out


def inverse(values: Floats) -> Floats:
    """1/values, and vast but finite where they are not above 0."""
    return 1 / np.maximum(values, _LEAST_DIVISOR)


def quotient(available: Floats, inverse_need: Floats | float) -> Floats:
    """available/need, from the need's `inverse`. No need sets no limit, even on nothing."""
    return (available + _LEAST_DIVIDEND) * inverse_need


def least_of(first: Floats, *others: Floats | float) -> Floats:
    """The least of several arrays, cell by cell."""
    for other in others:
        first = np.minimum(first, other)
    return first


def positive_part(values: Floats) -> Floats:
    return np.maximum(values, 0.0)


def chunks(size: int, length: int) -> list[slice]:
    """`size` items in runs of `length`."""
    return [slice(first, first + length) for first in range(0, size, length)]


def is_repeated(values: NDArray[Any]) -> bool:
    """Whether an array is one step or value, repeated by `np.broadcast_to` in no more memory."""
    return not values.strides[0]


def columns_of(table: Floats, columns: slice | Ints) -> Floats:
    """Some columns of steps × stores. A slice gives a view, and a repeated step stays repeated."""
    if isinstance(columns, slice):
        return table[:, columns]
    if not is_repeated(table):
        return table.take(columns, axis=1)
    return np.broadcast_to(table[0, columns], (len(table), len(columns)))


def in_step(table: Floats, step: int) -> Floats:
    """A step's row of `table`. Constant conditions have one row, which repeats for ever."""
    row: Floats = table[step if len(table) > 1 else 0]
    return row
