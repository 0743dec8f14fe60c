"""A cache for files that a sweep reads at every point."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from esbm_grid.base.errors import recorded_warnings, warn
from esbm_grid.io.files import sha256_of

Result = TypeVar("Result")

_KEPT = 12
_RESULTS: OrderedDict[str, tuple[Any, list[str]]] = OrderedDict()


def remembered(
    read: Callable[..., Result], source: str, is_file: bool, beside: object = None, **options: Any
) -> Result:
    """`read(source, **options)`, once for each content. Its warnings are raised every time.

    `beside` is whatever the result depends on that the options' text does not show.
    """
    key = repr((read.__name__, source, is_file and sha256_of(source), beside, options))
    if (known := _RESULTS.get(key)) is None:
        with recorded_warnings() as said:
            result = read(source, **options)
        _RESULTS[key] = (result, said)
        if len(_RESULTS) > _KEPT:
            _RESULTS.popitem(last=False)
        return result
    for message in known[1]:
        warn(message)
    result = known[0]
    return result
