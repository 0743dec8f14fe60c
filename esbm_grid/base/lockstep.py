"""One computation on many blocks of rows, which meet wherever it needs a figure from all of them.

numpy is about twice as fast on arrays that fit the processor's cache. So the computation is written
once, for one block, as a coroutine, and each ``await`` in it waits for the other blocks. They take
turns in one thread, with no event loop, so the result is always the same.

Work out a block's part in a plain function. Its working arrays are then free before the block
waits, and the next block reuses that memory while it is still in cache.
"""

from __future__ import annotations

import types
from collections.abc import Awaitable, Callable, Coroutine, Generator, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

Part = TypeVar("Part")
Result = TypeVar("Result")


@types.coroutine
def pooled(part: Part, combine: Callable[[list[Part]], Result]) -> Generator[Any, Any, Result]:
    """`combine` of every block's `part`. It is called once, and no block may change its result."""
    result: Result = yield part, combine
    return result


def sum_of_blocks(own: ArrayLike) -> Awaitable[Floats]:
    """The sum of every block's `own` values, cell by cell."""
    return pooled(np.asarray(own), lambda parts: reduce(np.add, parts))


def least_of_blocks(own: ArrayLike) -> Awaitable[Floats]:
    """The least of every block's `own` values, cell by cell."""
    return pooled(np.asarray(own), lambda parts: reduce(np.minimum, parts))


def any_of_blocks(own: bool) -> Awaitable[bool]:
    """Whether it is true of any block."""
    return pooled(own, lambda parts: any(parts))


def in_lockstep(blocks: Sequence[Coroutine[Any, Any, Result]]) -> list[Result]:
    """Run the `blocks` to their results. All must await the same things in the same order."""
    answer = None
    try:
        while True:
            requests = []
            results = []
            for block in blocks:
                try:
                    requests.append(block.send(answer))
                except StopIteration as finished:
                    results.append(finished.value)
            if not requests:
                return results
            if results:
                raise RuntimeError("some blocks have finished, and others still wait for them")
            _, combine = requests[0]
            if len({getattr(each, "__code__", each) for _, each in requests}) > 1:
                raise RuntimeError("the blocks wait for different things")
            answer = combine([part for part, _ in requests])
    finally:
        for block in blocks:
            block.close()
