"""HiGHS through the persistent link, or any other solver through Pyomo."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept

from esbm_grid import InputError, SolveError
from esbm_grid.base import lp
from esbm_grid.base.arrays import Floats

from .highs_link import HighsLink, Setter, pyomo_setter
from .structure import dual_suffixes, fill_duals, has_integers, is_integer, objective_of

# Some of Pyomo's interfaces redirect the whole process's output, and hang if two threads do so.
_ONE_AT_A_TIME = threading.RLock()


class PyomoLink:
    """The methods of `HighsLink` that a dispatch needs, for a solver that reads the whole model."""

    def __init__(self, model: Any, solver: Any, time_limit_s: float | None) -> None:
        self._model = model
        self._solver = solver
        self.clock = lp.Clock(time_limit_s)
        self.has_integers = False
        self._time_limit_s = time_limit_s
        self._duals: Any = {}
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver is a {type(solver).__name__}; give a name or a Pyomo solver.")

    def setter(self, parameters: Sequence[Any]) -> Setter:
        return pyomo_setter(parameters)

    def add(self, constraints: Iterable[Any], block: Any = None) -> None:
        """Nothing to do: they are part of the model already."""

    def solve(self) -> float:
        """The least objective, or minus the greatest."""
        families = {kind.__name__: kind.__module__ for kind in type(self._solver).__mro__}
        if any(name.startswith("LegacySolver") for name in families):
            run = self._classic
        elif any("contrib.appsi" in module for module in families.values()):
            run = self._appsi
        elif any("contrib.solver" in module for module in families.values()):
            run = self._newest
        else:
            run = self._classic
        integers = [v for v in self._model.component_data_objects(pyo.Var) if is_integer(v)]
        self.has_integers = bool(integers)
        try:
            with _ONE_AT_A_TIME:
                with self.clock.running() as deadline:
                    self._time_limit_s = None if deadline is None else deadline.left()
                    run()
                if integers:  # prices are those of the LP in which they are fixed
                    with _fixed(integers):
                        run()
            fill_duals(dual_suffixes(self._model), self._duals.items())
        except (NotImplementedError, PyomoException, ApplicationError) as error:
            kind = SolveError if isinstance(error, ApplicationError) else InputError
            raise kind(f"the solver failed on this model: {error}") from None
        objective = objective_of(self._model)
        return float(objective.sense * (pyo.value(objective, exception=False) or 0.0))

    def _classic(self) -> None:
        if hasattr(self._solver, "has_instance"):  # Pyomo's older persistent interfaces
            self._solver.set_instance(self._model)
        seconds = self._time_limit_s
        limit = {} if seconds is None else {"timelimit": max(round(seconds), 1)}
        # Some solvers fail if they are asked for the duals of a model with integer variables.
        if not hasattr(self._model, "dual"):
            self._model.dual = pyo.Suffix()
        self._model.dual.clear()
        is_linear = not has_integers(self._model)
        self._model.dual.direction = pyo.Suffix.IMPORT if is_linear else pyo.Suffix.LOCAL
        results = self._solver.solve(self._model, load_solutions=False, **limit)
        if not pyo.check_optimal_termination(results):
            raise SolveError(f"the solver ended with '{results.solver.termination_condition}'")
        self._model.solutions.load_from(results)
        self._duals = dict(self._model.dual.items())

    def duals(self, constraints: Sequence[Any], ties: Sequence[Any] = ()) -> Floats | None:
        """With no basis at hand, rounding to a cent takes the `ties` out."""
        if any(constraint not in self._duals for constraint in constraints):
            return None
        duals = np.array([self._duals[constraint] for constraint in constraints], dtype=float)
        return duals.round(2) if ties else duals

    def _appsi(self) -> None:
        self._solver.config.load_solution = False
        self._solver.config.time_limit = self._time_limit_s or self._solver.config.time_limit
        self._load(self._solver.solve(self._model), "optimal")

    def _newest(self) -> None:
        limit = {} if self._time_limit_s is None else {"time_limit": self._time_limit_s}
        results = self._solver.solve(
            self._model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **limit
        )
        self._load(results, "convergenceCriteriaSatisfied")

    def _load(self, results: Any, proven: str) -> None:
        if results.termination_condition.name != proven:
            raise SolveError(f"the solver ended with '{results.termination_condition.name}'")
        results.solution_loader.load_vars()
        self._duals = {}
        with contextlib.suppress(RuntimeError, NotImplementedError, PyomoException):  # it has none
            self._duals = results.solution_loader.get_duals()

    def handle(self, variables: Sequence[Any]) -> Any:
        return variables

    def read(self, handle: Any) -> Floats:
        return np.array([variable.value or 0.0 for variable in handle], dtype=float)


Link = HighsLink | PyomoLink


@contextlib.contextmanager
def _fixed(integers: Sequence[Any]) -> Iterator[None]:
    """Meanwhile, these variables are continuous ones that are fixed at their values."""
    before = [(variable.domain, variable.fixed) for variable in integers]
    for variable in integers:
        variable.domain = pyo.Reals
        if variable.value is not None:
            variable.fix(round(variable.value), skip_validation=True)
    try:
        yield
    finally:
        for variable, (domain, fixed) in zip(integers, before, strict=True):
            variable.domain = domain
            variable.fixed = fixed


def pyomo_solver(name: str) -> Any:
    """The Pyomo solver of that name, if it is installed."""
    with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(f"solver '{name}' is not installed or not known. Use 'highs'.")
    return solver


def link_to(model: Any, solver: Any, time_limit_s: float | None, shared: bool = True) -> Link:
    """Connect `model` to a solver given by name or as a Pyomo solver object.

    A model is `shared` if users' code can reach it.
    """
    if solver == "highs":
        return HighsLink(model, time_limit_s, shared)
    return PyomoLink(
        model, pyomo_solver(solver) if isinstance(solver, str) else solver, time_limit_s
    )
