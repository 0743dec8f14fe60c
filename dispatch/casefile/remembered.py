"""A cache for the files and batteries that a sweep needs at every point."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from esbm_grid.base.errors import recorded_warnings, warn
from esbm_grid.io.files import sha256_of

Result = TypeVar("Result")

_KEPT = 44
_RESULTS: OrderedDict[str, tuple[Any, list[str]]] = OrderedDict()


def once_for(key: object, work: Callable[[], Result]) -> Result:
    """`work()`, once for each text of `key`. Its warnings are raised every time."""
    text = repr(key)
    if (known := _RESULTS.get(text)) is None:
        with recorded_warnings() as said:
            result = work()
        _RESULTS[text] = (result, said)
        if len(_RESULTS) > _KEPT:
            _RESULTS.popitem(last=False)
        return result
    _RESULTS.move_to_end(text)
    result, said = known
    for message in said:
        warn(message)
    return result


def content_hash(path: str) -> str:
    """Of a file, or of a folder in RTS-GMLC's layout."""
    if Path(path).is_dir():
        from esbm_grid.network.rts import digest

        return digest(path)
    return sha256_of(path)


def remembered(
    read: Callable[..., Result], source: str, is_file: bool, beside: object = None, **options: Any
) -> Result:
    """`read(source, **options)`, once for each content.

    `beside` is whatever the result depends on that the options' text does not show.
    """
    key = (read.__name__, source, is_file and content_hash(source), beside, options)
    return once_for(key, partial(read, source, **options))
