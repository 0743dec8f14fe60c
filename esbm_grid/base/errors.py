"""The errors and warnings that users see."""

from __future__ import annotations

import difflib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real


class EsbmError(Exception):
    """Base of every error raised on purpose. Its message is meant for the user."""


class InputError(EsbmError, ValueError):
    """Input is missing, impossible or past a stated limit. Each argument is one problem."""

    @property
    def problems(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        return "\n".join(self.args)


class InstructionError(InputError):
    """An instruction lies outside the battery. Nothing was changed."""


class SolveError(EsbmError, RuntimeError):
    """An optimisation was infeasible or was not solved."""


class TimeLimitError(SolveError):
    """Time ran out before the answer was proven."""


class DataWarning(UserWarning):
    """Input was accepted, but deserves a second look."""


_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_REPHRASE: ContextVar[Callable[[str], str]] = ContextVar("rephrase", default=str)
_SILENCED: ContextVar[bool] = ContextVar("silenced", default=False)


def warn(message: str) -> None:
    """Raise a `DataWarning`, and note it for every `recorded_warnings` block around the call."""
    if _SILENCED.get():
        return
    message = _REPHRASE.get()(message)
    for record in _RECORDS.get():
        if message not in record:
            record.append(message)
    warnings.warn(message, DataWarning, stacklevel=3)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """The messages of this thread's `warn` calls in the block, whatever filters hide them."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's `warn` calls in the block, for work that is done a second time."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def rephrased(rephrase: Callable[[str], str]) -> Iterator[None]:
    """Pass the block's warnings and input errors through `rephrase`, into a caller's own terms."""
    token = _REPHRASE.set(rephrase)
    try:
        yield
    except InputError as error:
        raise type(error)(*map(rephrase, error.problems)) from None
    finally:
        _REPHRASE.reset(token)


class Problems:
    """Collects input problems, so that all of them can be reported at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        if problem not in self.found:
            self.found.append(problem)

    @contextmanager
    def collect(self, prefix: str = "") -> Iterator[None]:
        """Note an `InputError` raised in the block, and carry on after the block."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(prefix + problem)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else lists the choices."""
    known = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), known, n=1, cutoff=0.65)
    if close:
        return f"Did you mean '{known[close[0]]}'?"
    return f"Choose from: {listing(known.values(), 14)}."


def require_positive(name: str, value: float) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) > 0):
        raise InputError(f"{name} is {value!r}; give a number above 0.")


def require_count(name: str, value: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of at least 1.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {value:,}, past the limit of {most:,}; choose less.")


def require_choice(name: str, value: str, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise InputError(f"{name} '{value}' is not known. {suggest(str(value), known)}")
