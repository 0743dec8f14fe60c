"""The letter's two searches for μ: bisection, and the parallel grid of Table II."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack

import numpy as np

from ..base.arrays import Floats
from ..base.lp import Deadline
from .certify.family import Family
from .problem3_mismatch import Problem3

_BATCHES = 16  # the grid goes to the executor in this many tasks; each builds one LP


def mu_grid(interval: float) -> Floats:
    """−1 to 1 in steps of `interval`; the last step may be shorter."""
    points = math.ceil(round(2 / interval, 9)) + 1
    return np.minimum(np.round(-1 + interval * np.arange(points), 12), 1.0) + 0.0


def _last_zero(q_at: Callable[[int], float], points: int) -> int:
    """Steps 4–8 of Table II. The battery at μ = −1 is empty, so Q is zero at the first point."""
    good = 0
    bad = points
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if q_at(middle) == 0 else (good, middle)
    return good


def bisection(
    family: Family, grid: Floats, deadline: Deadline
) -> tuple[int, list[tuple[float, float]]]:
    """The last index of `grid` with Q = 0, and each (μ, Q) that was solved on the way."""
    problem = Problem3(family.stores, family.horizon, family.step_minutes)
    steps: list[tuple[float, float]] = []

    def q_at(index: int) -> float:
        mu = float(grid[index])
        steps.append((mu, problem.worst(family.at(mu), deadline).q_mw))
        return steps[-1][1]

    return _last_zero(q_at, len(grid)), steps


def q_values(family: Family, mus: Floats, deadline: Deadline) -> list[float]:
    """Q at each of `mus`."""
    problem = Problem3(family.stores, family.horizon, family.step_minutes)
    return [problem.worst(family.at(float(mu)), deadline).q_mw for mu in mus]


def parallel_grid(
    family: Family, grid: Floats, deadline: Deadline, executor: Executor | None
) -> tuple[int, list[tuple[float, float]]]:
    """Table II: Q at every point of `grid` in parallel, then a search over the results."""
    batches = min(_BATCHES, len(grid))
    q = np.empty(len(grid))
    with ExitStack() as stack:
        pool = executor or stack.enter_context(grid_processes())
        futures = [
            pool.submit(q_values, family, grid[first::batches], deadline)
            for first in range(batches)
        ]
        for future in futures:
            stack.callback(future.cancel)
        for first, future in enumerate(futures):
            q[first::batches] = future.result()
    steps = list(zip(grid.tolist(), q.tolist(), strict=True))
    return _last_zero(lambda index: q[index], len(grid)), steps


def grid_processes() -> AbstractContextManager[Executor]:
    """Local processes for the grid: one a core, and no more than it has tasks."""
    from ..base.parallel import local_processes, local_workers

    return local_processes(min(local_workers(), _BATCHES))
