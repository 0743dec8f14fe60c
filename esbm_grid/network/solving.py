"""Running pandapower on a net of our own, without its chatter."""

from __future__ import annotations

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .inventory import USED_OPTIONS


@contextmanager
def quiet_pandapower() -> Iterator[None]:
    """Hide pandapower's advice on numba and its libraries' deprecation notices."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def own_copy(net: Any) -> Any:
    """A copy to solve, with only those of its stored options that describe the network."""
    copied = copy.deepcopy(net)
    stored = copied.get("user_pf_options", {}).items()
    copied["user_pf_options"] = {name: value for name, value in stored if name in USED_OPTIONS}
    return copied
