"""A thin layer over HiGHS for programmes given as matrices."""

from __future__ import annotations

import math
import time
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

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self._end = time.time() + self.seconds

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


def solve(highs: Any, deadline: Deadline | None = None) -> float:
    """The optimal value. Anything short of proven optimality raises."""
    for _ in range(2):
        if deadline is not None:
            highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left())
        highs.run()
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
