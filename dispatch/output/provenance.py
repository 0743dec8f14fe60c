"""What a result depends on, besides its case."""

from __future__ import annotations

import hashlib
import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import esbm_grid

_LIBRARIES = ("numpy", "scipy", "pandas", "pandapower", "pyomo", "highspy")


def digest(value: Any) -> str:
    """SHA-256 of a JSON value."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


@cache
def _source_digest() -> str:
    """Tells a checkout's edited code and data from the release whose number it still carries."""
    roots = (Path(esbm_grid.__file__).parent, Path(__file__).parents[1])
    files = [file for root in roots for file in root.rglob("*") if file.suffix in (".py", ".csv")]
    return digest(sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in files))


def versions() -> dict[str, str]:
    ours = {"esbm-grid": esbm_grid.__version__, "source": _source_digest()[:16]}
    theirs = {name: metadata.version(name) for name in _LIBRARIES}
    return {**ours, "python": platform.python_version(), **theirs}
