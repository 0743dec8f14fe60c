"""The door through which any aggregation method becomes a row of a study."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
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
        """It changes with the function, with what that refers to, and with its file."""
        import cloudpickle

        try:
            content = cloudpickle.dumps(self.build)
        except Exception as error:  # pickling passes on whatever an object raises
            raise InputError(
                f"model '{self.name}' cannot be sent to a worker ({error}). Let its function open "
                "files and connections itself."
            ) from None
        module = inspect.getmodule(getattr(self.build, "func", self.build))
        if module is not None and module.__name__ != "__main__":  # pickled only by its name
            with contextlib.suppress(OSError, TypeError):
                content += inspect.getsource(module).encode()
        return hashlib.sha256(self.name.encode() + content).hexdigest()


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
