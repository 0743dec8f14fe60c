"""Keeps a Pyomo model alive in HiGHS, and sends only the numbers that parameters decide.

Pyomo's own persistent interfaces re-evaluate every mutable term and redirect the process's
output on each solve. In a rolling dispatch that costs several times the solve itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

from esbm_grid import InputError
from esbm_grid.base import lp
from esbm_grid.base.arrays import Floats

from .parameters import assign
from .structure import (
    dual_suffixes,
    fill_duals,
    is_integer,
    linear_form,
    objective_of,
    snapshot,
    unchanged,
)
from .terms import Parameters, Terms

#: Gives a list of mutable parameters new values.
Setter = Callable[[Floats], None]

_NUMBERS = (float, int)
_KINDS = ("columns", "costs", "constant", "rows", "matrix")  # of place that a number can fill


def pyomo_setter(parameters: Sequence[Any]) -> Setter:
    return lambda values: assign(parameters, values.tolist())


class HighsLink:
    """A model that is `shared` with users' code is compared with the LP before each solve.

    Whatever has changed is then honoured or refused, and its variables get their values. Any
    other model may change only through `setter` and `add`, which bypass Pyomo's objects.
    """

    def __init__(self, model: Any, time_limit_s: float | None = None, shared: bool = True) -> None:
        self._model = model
        self.clock = lp.Clock(time_limit_s)
        self._shared = shared
        self._parameters = Parameters()
        self._built: list[Any] | None = None
        self._handles: list[list[Any]] = []  # the variables to read, and their columns
        self._values: Floats = np.zeros(0)
        self._solution: Any = None
        self._integers: list[int] = []
        self.highs: Any = None
        self._priced: Any = None  # the LP that `_solution` is of

    @property
    def has_integers(self) -> bool:
        return bool(self._integers)

    def setter(self, parameters: Sequence[Any]) -> Setter:
        if self._shared:
            return pyomo_setter(parameters)
        slots = self._parameters.slots(parameters)
        store = self._parameters
        return lambda values: store.values.put(slots, values)

    def add(self, constraints: Iterable[Any], block: Any = None) -> None:
        """Take in new constraints, and the variables of a new `block`."""
        if self.highs is not None and not self._shared:
            self._add_columns(block.component_data_objects(pyo.Var) if block is not None else ())
            self._add_rows(constraints)

    def refresh(self) -> None:
        """Bring the LP up to date with the model."""
        if self._shared:
            now = snapshot(self._model)
            if self._built is None or not unchanged(self._built, now):
                self._parameters = Parameters()
                self._build()
            self._built = now
            self._parameters.read_all()
        else:
            if self.highs is None:
                self._build()
            self._parameters.derive()
        for kind, terms in self._terms.items():
            if terms.places:
                self._send(kind, terms.evaluate())

    def solve(self) -> float:
        """The least objective, or minus the greatest. Raises unless optimality is proven."""
        self.refresh()
        self._priced = self.highs
        with self.clock.running() as deadline:
            objective = lp.solve(self.highs, deadline, self.has_integers)
        if self._integers:  # prices are those of the LP in which they are fixed
            whole = lp.solution(self.highs)[self._integers].round()
            self._priced = lp.with_fixed(self.highs, self._integers, whole)
            objective = lp.solve(self._priced)
        self.take(self._priced)
        if self._shared:
            for variable, value in zip(self._variables, self._values.tolist(), strict=True):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)
            if suffixes := dual_suffixes(self._model):
                sign = 1 if objective_of(self._model).is_minimizing() else -1
                duals = (
                    sign * np.array(self._solution.row_dual) if self._solution.dual_valid else ()
                )
                fill_duals(suffixes, zip(self._constraints, map(float, duals), strict=False))
        return objective

    def take(self, highs: Any) -> None:
        """Read from now on the solution of `highs`, which holds this model or a copy of it."""
        self._solution = highs.getSolution()
        self._values = np.array(self._solution.col_value)

    def duals(
        self, constraints: Sequence[Any], ties: Sequence[tuple[Any, Floats]] = ()
    ) -> Floats | None:
        """What a unit more on each constraint's bound adds to the least cost, if that is known.

        `ties` are handles with costs to leave out. The duals are linear in the basic variables'
        costs, so the part that those cause is one solve with the basis.
        """
        rows = [self._row.get(id(constraint), -1) for constraint in constraints]
        if not self._solution.dual_valid or -1 in rows:
            return None
        every_dual = self._solution.row_dual
        duals = np.array([every_dual[row] for row in rows])
        if ties:
            size = len(self._variables) + 1  # the last stands for the rows' own slacks
            costs = sum(np.bincount(self._columns(handle), each, size) for handle, each in ties)
            basic = np.maximum(self._priced.getBasicVariables()[1], -1)
            duals -= self._priced.getBasisTransposeSolve(np.take(costs, basic))[1][rows]
        return duals

    def handle(self, variables: Sequence[Any]) -> Any:
        """What `read` needs to fetch these variables quickly."""
        self._handles.append([variables, None])
        return self._handles[-1]

    def read(self, handle: Any) -> Floats:
        return np.asarray(self._values[self._columns(handle)])

    def _columns(self, handle: Any) -> Any:
        if handle[1] is None:
            handle[1] = np.array(self.columns_of(handle[0]), dtype=np.intp)
        return handle[1]

    def columns_of(self, variables: Iterable[Any]) -> list[int]:
        return [self._column[id(variable)] for variable in variables]

    def row_of(self, constraint: Any) -> int:
        if id(constraint) not in self._row:
            raise InputError(f"'{constraint.name}' must stay active for the budget set.")
        return self._row[id(constraint)]

    def _build(self) -> None:
        self.highs = lp.quiet_highs()
        self.highs.setOptionValue("mip_rel_gap", 0.0)
        self._column: dict[int, int] = {}
        self._row: dict[int, int] = {}
        self._variables: list[Any] = []
        self._constraints: list[Any] = []
        self._integers = []
        self._terms = {kind: Terms(self._parameters) for kind in _KINDS}
        self._sent: dict[str, tuple[Any, Floats]] = {}
        for handle in self._handles:
            handle[1] = None
        self._add_columns(self._model.component_data_objects(pyo.Var))
        self._add_rows(self._model.component_data_objects(pyo.Constraint, active=True))
        objective = objective_of(self._model)
        constant, variables, factors = linear_form(objective.expr, objective)
        self._add_columns(variables)
        sign = 1 if objective.is_minimizing() else -1
        for column, factor in zip(self.columns_of(variables), factors, strict=True):
            self._terms["costs"].add(column, factor if sign > 0 else -factor)
        if type(constant) not in _NUMBERS or constant:
            self._terms["constant"].add(0, sign * constant)

    def _bounds(self, kind: str, place: int, low: Any, high: Any) -> tuple[float, float]:
        """Bounds that are plain numbers. Others are noted, to be sent before each solve."""
        low = -np.inf if low is None else low
        high = np.inf if high is None else high
        if type(low) in _NUMBERS and type(high) in _NUMBERS:
            return low, high
        self._terms[kind].add(place, low, high)
        return 0.0, 0.0

    def _add_columns(self, variables: Iterable[Any]) -> None:
        first = len(self._variables)
        bounds = []
        for variable in variables:
            if id(variable) not in self._column:
                column = self._column[id(variable)] = len(self._variables)
                self._variables.append(variable)
                ends = (variable, variable) if variable.fixed else (variable.lower, variable.upper)
                bounds.append(self._bounds("columns", column, *ends))
        if bounds:
            self.highs.addVars(len(bounds), *np.array(bounds, dtype=float).T)
        for column, variable in enumerate(self._variables[first:], first) if self._shared else ():
            if not variable.fixed and is_integer(variable):
                self.highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
                self._integers.append(column)

    def _add_rows(self, constraints: Iterable[Any]) -> None:
        bounds = []
        starts = []
        values = []
        columns: list[int] = []
        for constraint in constraints:
            low, body, high = constraint.to_bounded_expression()
            constant, variables, factors = linear_form(body, constraint)
            row = self._row[id(constraint)] = len(self._row)
            self._constraints.append(constraint)
            if type(constant) not in _NUMBERS or constant:
                low, high = (None if end is None else end - constant for end in (low, high))
            bounds.append(self._bounds("rows", row, low, high))
            starts.append(len(columns))
            if self._shared:  # they may belong to another model
                self._add_columns(variables)
            for column, factor in zip(self.columns_of(variables), factors, strict=True):
                if type(factor) in _NUMBERS:
                    columns.append(column)
                    values.append(factor)
                else:
                    self._terms["matrix"].add((row, column), factor)
        if bounds:
            _require_finite(np.array(values, dtype=float))
            low, high = np.array(bounds, dtype=float).T
            _require_accepted(
                self.highs.addRows(len(bounds), low, high, len(columns), starts, columns, values)
            )

    def _send(self, kind: str, values: Floats) -> None:
        """Only the entries that have changed."""
        places, before = self._sent.get(kind, (None, values[:0]))
        if len(before) != len(values):
            places = np.array(self._terms[kind].places, dtype=np.int32)
            before = np.append(before, np.full(len(values) - len(before), np.nan))
        differs = values != before
        if len(values) > len(places):  # each place has two bounds
            differs = differs[::2] | differs[1::2]
        changed = differs.nonzero()[0]
        if not len(changed):
            return
        if kind in ("columns", "rows"):
            if self._shared and np.isnan(values).any():
                raise InputError("a bound of the model is NaN. Give it a number.")
            send = self.highs.changeColsBounds if kind == "columns" else self.highs.changeRowsBounds
            low, high = values[::2][changed], values[1::2][changed]
            _require_accepted(send(len(changed), places[changed], low, high))
        else:
            self._send_coefficients(kind, places[changed], values[changed])
        self._sent[kind] = (places, values)

    def _send_coefficients(self, kind: str, places: Any, values: Floats) -> None:
        _require_finite(values)
        if kind == "costs":
            self.highs.changeColsCost(len(places), places, values)
        elif kind == "constant":
            self.highs.changeObjectiveOffset(values.item())
        else:
            for (row, column), value in zip(places.tolist(), values.tolist(), strict=True):
                self.highs.changeCoeff(row, column, value)


def _require_finite(coefficients: Floats) -> None:
    if not np.isfinite(coefficients).all():
        raise InputError("a coefficient of the model is NaN or infinite. Give finite numbers.")


def _require_accepted(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise InputError("HiGHS refuses a bound or coefficient of the model. Look for NaN or 1e20.")
