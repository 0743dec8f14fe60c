"""The mutable numbers of a Pyomo model, compiled so that numpy evaluates them all at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.expr import DivisionExpression, NegationExpression, ProductExpression, SumExpression

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats, Ints

#: A coefficient, and the slots of two factors. Slot 0 always holds 1.
Monomial = tuple[float, int, int]

_NUMBERS = (int, float, np.number)


class Parameters:
    """The value of each parameter in a slot. An expression that is no polynomial gets one too."""

    def __init__(self) -> None:
        self.values: Floats = np.ones(64)
        self._slot: dict[int, int] = {}
        self._items: list[Any] = [1.0]
        self._derived: list[int] = []

    def slot(self, item: Any) -> int:
        if (slot := self._slot.get(id(item))) is None:
            slot = self._slot[id(item)] = len(self._items)
            self._items.append(item)
            if slot == len(self.values):
                self.values = np.r_[self.values, self.values]
            if isinstance(item, ParamData):
                self.values[slot] = _value(item)
            else:
                self._derived.append(slot)
        return slot

    def slots(self, items: Sequence[Any]) -> Ints:
        return np.array([self.slot(item) for item in items], dtype=np.intp)

    def read_all(self) -> None:
        """Take every value from the Pyomo model again."""
        self.values[: len(self._items)] = [_value(item) for item in self._items]

    def derive(self) -> None:
        """Work out the other expressions from the slots, which the Pyomo model has not seen."""
        for slot in self._derived:
            self.values[slot] = self._from_slots(self._items[slot])

    def _from_slots(self, item: Any) -> float:
        if isinstance(item, ParamData):
            slot = self._slot.get(id(item))
            return _value(item) if slot is None else float(self.values[slot])
        if isinstance(item, _NUMBERS) or not item.is_expression_type():
            return _value(item)
        return float(item._apply_operation([self._from_slots(each) for each in item.args]))

    def monomials(self, expression: Any) -> list[Monomial]:
        if isinstance(expression, _NUMBERS):
            return [(float(expression), 0, 0)]
        if isinstance(expression, ParamData):
            return [(1.0, self.slot(expression), 0)]
        if isinstance(expression, ProductExpression):
            first, second = expression.args
            if isinstance(first, _NUMBERS):
                return [(first * size, a, b) for size, a, b in self.monomials(second)]
            left, right = self.monomials(first), self.monomials(second)
            pairs = [(x * y, sorted([a, b, c, d])) for x, a, b in left for y, c, d in right]
            if not any(slots[1] for _, slots in pairs):
                return [(size, slots[3], slots[2]) for size, slots in pairs]
        if isinstance(expression, SumExpression):
            return [part for term in _summands(expression) for part in self.monomials(term)]
        if isinstance(expression, NegationExpression):
            return [(-size, a, b) for size, a, b in self.monomials(expression.args[0])]
        if isinstance(expression, DivisionExpression):
            above, below = expression.args
            if isinstance(below, _NUMBERS) and below:
                return [(size / below, a, b) for size, a, b in self.monomials(above)]
        return [(1.0, self.slot(expression), 0)]


def _summands(total: Any) -> Iterator[Any]:
    """Pyomo nests a sum of parameters as deep as it is long, which recursion could not follow."""
    terms = [total]
    while terms:
        term = terms.pop()
        if isinstance(term, SumExpression):
            terms += term.args
        else:
            yield term


def _value(item: Any) -> float:
    try:
        return float(item() if isinstance(item, ParamData) else pyo.value(item))
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(
            f"'{item}' has no numerical value when the window is solved. Give it one, at the "
            "latest in the function that extend returns."
        ) from None


class Terms:
    """Numbers that depend on parameters, each with the place in the LP that it fills."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.places: list[Any] = []
        self._monomials: list[tuple[int, float, int, int]] = []
        self._arrays: tuple[Any, ...] | None = None

    def add(self, place: Any, *expressions: Any) -> None:
        """One place takes one expression, or two: a lower and an upper bound."""
        first = len(expressions) * len(self.places)
        for at, expression in enumerate(expressions, first):
            self._monomials += [(at, *each) for each in self._parameters.monomials(expression)]
        self.places.append(place)
        self._arrays = None

    def evaluate(self) -> Floats:
        if self._arrays is None:
            term, size, a, b = np.array(self._monomials).T
            self._arrays = (term.astype(np.intp), size.copy(), a.astype(np.intp), b.astype(np.intp))
        (term, size, a, b) = self._arrays
        values = self._parameters.values
        return np.asarray(np.bincount(term, size * values[a] * values[b]), dtype=float)
