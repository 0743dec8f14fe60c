"""Keyword arguments that an earlier release knew by another name."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

Renamed = TypeVar("Renamed", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)  # of earlier releases


def earlier_keywords(**new_names: str) -> Callable[[Renamed], Renamed]:
    """Let a function, or a class's constructor, take each old keyword for its new one.

    The old keyword wins, because `dataclasses.replace` passes the new one as well.
    """

    def decorate(renamed: Any) -> Any:
        if isinstance(renamed, type):
            renamed.__init__ = decorate(renamed.__init__)  # type: ignore[misc]
            return renamed

        @functools.wraps(renamed)
        def with_old_names(*arguments: Any, **keywords: Any) -> Any:
            for old in new_names.keys() & keywords.keys():
                keywords[new_names[old]] = keywords.pop(old)
            return renamed(*arguments, **keywords)

        return with_old_names

    return decorate
