"""Keyword arguments that an earlier release knew by another name."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def earlier_keywords(**new_names: str) -> Callable[[Class], Class]:
    """Let a class's constructor take each old keyword for its new one.

    The old keyword wins, because `dataclasses.replace` passes the new one as well.
    """

    def decorate(cls: Any) -> Any:
        construct = cls.__init__

        @functools.wraps(construct)
        def with_old_names(self: Any, *arguments: Any, **keywords: Any) -> None:
            for old in new_names.keys() & keywords.keys():
                keywords[new_names[old]] = keywords.pop(old)
            construct(self, *arguments, **keywords)

        cls.__init__ = with_old_names
        return cls

    return decorate
