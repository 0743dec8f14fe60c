"""Mutable parameters of a plan, each of which is given its values by name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from esbm_grid.base.arrays import Floats

UNLIMITED_MW = 1e7  # for a mutable bound, which must be a number


def mutable(*index: Any) -> Any:
    """A parameter over things, over steps, or over things and then steps."""
    return pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Any)


def assign(parameters: Sequence[Any], values: Iterable[float]) -> None:
    """Give mutable parameters new values."""
    for parameter, value in zip(parameters, values, strict=True):
        parameter.value = value


def as_table(parameter: Any) -> Any:
    """A parameter's entries as an array in the order of our own: steps first, things last."""
    shape = [len(index) for index in parameter.index_set().subsets()]
    entries = np.empty(len(parameter), dtype=object)
    for at, entry in enumerate(parameter.values()):
        entries[at] = entry
    return entries.reshape(shape).T


class Sender:
    """Sends arrays, laid out as by `as_table`, to the parameters of a linked model."""

    def __init__(self, link: Any) -> None:
        self._link = link
        self._setters: dict[int, Any] = {}

    def __call__(self, parameter: Any, values: Floats) -> None:
        if not values.size:
            return
        if (setter := self._setters.get(id(parameter))) is None:
            entries = as_table(parameter)
            assert entries.shape == values.shape, parameter.name
            setter = self._setters[id(parameter)] = self._link.setter(entries.ravel().tolist())
        setter(values.ravel())
