"""A thin layer over HiGHS for programmes given as matrices."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .arrays import Floats
from .errors import SolveError, TimeLimitError
from .tolerances import FACTOR_NOISE, LP_FEASIBILITY

Bounds = tuple[ArrayLike, ArrayLike]


class Deadline:
    """A moment after which long work gives up. Wall-clock time, so that workers can share it."""

    def __init__(self, seconds: float | None, spent: float = 0.0) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._end = time.time() + self.seconds - spent

    def left(self) -> float:
        """The seconds that remain. Raises `TimeLimitError` if there are none."""
        remaining = self._end - time.time()
        if remaining <= 0:
            raise self.error()
        return remaining

    def error(self) -> TimeLimitError:
        return TimeLimitError(
            f"nothing was proven within the time limit of {self.seconds:g} s. Raise the limit, "
            "or shorten the horizon."
        )


class Clock:
    """Seconds that several solves share. The time between them does not count."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = seconds
        self._spent = 0.0

    def restart(self) -> None:
        self._spent = 0.0

    @contextmanager
    def running(self) -> Iterator[Deadline | None]:
        if self._seconds is None:
            yield None
            return
        began = time.time()
        yield Deadline(self._seconds, self._spent)
        self._spent += time.time() - began


_THIS_THREAD = threading.local()


@contextmanager
def many_solves() -> Iterator[None]:
    """HiGHS keeps its workers until the outermost of these ends. It is also a decorator.

    A solve fixes their number for all later ones, so a user's own ``threads`` option would fail.
    Each of ours therefore ends by letting them go, which takes longer than a small LP.
    """
    is_outermost = not getattr(_THIS_THREAD, "is_solving", False)
    _THIS_THREAD.is_solving = True
    try:
        yield
    finally:
        if is_outermost:
            _THIS_THREAD.is_solving = False
            highspy.Highs.resetGlobalScheduler(True)


def quiet_highs() -> Any:
    """An empty HiGHS instance that prints nothing and keeps small coefficients."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", FACTOR_NOISE)
    return highs


def linear_program(cost: Floats, columns: Bounds, matrix: Any, rows: Bounds) -> Any:
    """HiGHS, loaded with: minimise cost·x within `columns`, with matrix·x within `rows`."""
    by_column = sparse.csc_array(matrix)
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = by_column.shape
    program.col_cost_ = cost
    program.col_lower_ = np.full(len(cost), columns[0], float)
    program.col_upper_ = np.full(len(cost), columns[1], float)
    program.row_lower_ = np.full(program.num_row_, rows[0], float)
    program.row_upper_ = np.full(program.num_row_, rows[1], float)
    program.a_matrix_.start_ = by_column.indptr
    program.a_matrix_.index_ = by_column.indices
    program.a_matrix_.value_ = by_column.data
    highs = quiet_highs()
    highs.setOptionValue("primal_feasibility_tolerance", LP_FEASIBILITY)
    highs.setOptionValue("dual_feasibility_tolerance", LP_FEASIBILITY)
    highs.passModel(program)
    return highs


def with_fixed(highs: Any, columns: Sequence[int], values: Floats) -> Any:
    """A copy of the programme in which no column is integer, and these `columns` are fixed."""
    program = highs.getLp()
    program.integrality_ = []
    copy = quiet_highs()
    copy.passModel(program)
    copy.changeColsBounds(len(columns), np.array(columns, dtype=np.int32), values, values)
    return copy


def run(highs: Any) -> None:
    if getattr(_THIS_THREAD, "is_solving", False):
        highs.run()
    else:
        with many_solves():
            highs.run()


def solve(highs: Any, deadline: Deadline | None = None, has_integers: bool = False) -> float:
    """The optimal value. Anything short of proven optimality raises."""
    for _ in range(2):
        if deadline is not None:
            # HiGHS times an LP from its first run, and a MIP from the present one.
            spent = 0.0 if has_integers else highs.getRunTime()
            highs.setOptionValue("time_limit", spent + deadline.left())
        run(highs)
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return float(highs.getObjectiveValue())
        if status == highspy.HighsModelStatus.kTimeLimit and deadline is not None:
            raise deadline.error()
        # A stale basis can mislead the simplex method, and tiny bounds the presolve. So try once
        # more, from cold and without it.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
    raise SolveError(f"HiGHS ended with '{highs.modelStatusToString(status)}'")


def solution(highs: Any) -> Floats:
    return np.array(highs.getSolution().col_value)
