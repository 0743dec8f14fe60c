"""The door through which any aggregation method becomes a row of a study."""

from __future__ import annotations

import ast
import contextlib
import hashlib
import importlib.util
import inspect
import pickletools
import sysconfig
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from esbm_grid import InputError

ENTRY_POINTS = "esbm_dispatch.models"


@dataclass(frozen=True, eq=False)
class Model:
    """A way to turn a fleet into batteries, for `run_case` and `sweep`.

    It is dispatched, audited and replayed like the built-in ones. It is labelled uncertified unless
    its batteries bring a certificate.

    Parameters
    ----------
    name : str
        Its label in tables and figures.
    build : function
        ``build(fleet, step_minutes=, limits=, weather=)`` returns a `Battery` or `WeatherBattery`,
        a list of them, `SharedBatteries` or a `Bank`. It gets only the keywords that it takes.
        Under weather, the fleet's `ambient_c` is the period's mean. The last two follow their own
        rule; others are split step by step by a `Splitter`.
    description : str
        A sentence for the report.

    Examples
    --------
    >>> from esbm_dispatch import Model, run_case
    >>> from esbm_grid import nbm
    >>> half = Model("half", lambda fleet: nbm(fleet).scaled(0.5))
    >>> run_case("letter", {"time.steps": 2}, models=[half]).table.certificate.tolist()
    ['Not certified.']
    """

    name: str
    build: Callable[..., Any]
    description: str = "A model of your own."

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and callable(self.build)):
            raise InputError("a Model takes a name, and then a function that builds its batteries.")

    def built(self, fleet: Any, **keywords: Any) -> Any:
        """What `build` gives for `fleet`, and those of the `keywords` that it takes."""
        taken = inspect.signature(self.build).parameters
        if not any(each.kind is each.VAR_KEYWORD for each in taken.values()):
            keywords = {name: value for name, value in keywords.items() if name in taken}
        return self.build(fleet, **keywords)

    def fingerprint(self) -> str:
        """It changes with the function, with what that refers to, and with their files."""
        import cloudpickle

        try:
            content = cloudpickle.dumps(self.build)
        except Exception as error:  # pickling passes on whatever an object raises
            raise InputError(
                f"model '{self.name}' cannot be sent to a worker ({error}). Let its function open "
                "files and connections itself."
            ) from None
        # Modules are pickled only by their names, so any text in the pickle may name one.
        texts = (text for _, text, _ in pickletools.genops(content) if isinstance(text, str))
        sources = _own_sources(texts)
        module = inspect.getmodule(getattr(self.build, "func", self.build))
        if module is not None and module.__name__ != "__main__":  # pickled only by its name
            with contextlib.suppress(OSError, TypeError):
                content += inspect.getsource(module).encode()
        return hashlib.sha256(self.name.encode() + content + sources).hexdigest()


def _own_sources(names: Iterable[str]) -> bytes:
    """The code of the user's own modules among `names`, and of those that these import."""
    libraries = [Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")]
    sources: dict[Path, bytes] = {}
    seen = {"__main__", "esbm_grid", "esbm_dispatch"}
    waiting = set(names)
    while waiting:
        package = waiting.pop().partition(".")[0]
        if package in seen or not package.isidentifier():
            continue
        seen.add(package)
        for file in _files_of(package):
            if not any(map(file.is_relative_to, libraries)):
                sources[file] = file.read_bytes()
                waiting |= _imports_in(sources[file])
    return b"".join(sources[file] for file in sorted(sources))


def _files_of(package: str) -> list[Path]:
    """Found without importing it."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec.has_location and spec.origin else []
    pattern = "**/*.py" if spec.origin else "*.py"  # any folder passes for a namespace package
    return [file for top in spec.submodule_search_locations for file in Path(top).glob(pattern)]


def _imports_in(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # a compiled module
        return set()
    plain = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    return plain | {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}


@cache
def installed_kinds() -> dict[str, Any]:
    """The entry points of installed packages, by name. None is imported until it is used."""
    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def installed_model(kind: str) -> Model:
    point = installed_kinds()[kind]
    try:
        found = point.load()
    except Exception as error:  # another package's import
        raise InputError(f"kind '{kind}' does not load ({error}). Reinstall its package.") from None
    return found if isinstance(found, Model) else Model(kind, found, f"From {point.value}.")


def installed_fingerprint(kind: str) -> str:
    """It changes with the kind's package, and with its function's file."""
    package = getattr(installed_kinds()[kind], "dist", None)
    return f"{package and package.version} {installed_model(kind).fingerprint()}"
