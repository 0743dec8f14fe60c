"""``--read FILE.OPTION=VALUE``: every option of every reader, for any command that reads a file."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import esbm_grid as eg
from esbm_grid.base.errors import rephrased, require_choice
from esbm_grid.io.options import FILE_OPTIONS, options_named

from .arguments import assignments, value_of

#: The function that reads the file in each role.
READERS = {
    "fleet": "read_fleet",
    "schedules": "read_schedules",
    "limits": "read_limits",
    "weather": "read_weather",
    "prices": "read_prices",
    "load": "read_series",
    "log": "fit_fleet",
}
#: Options that hold pairs, and their keys.
_TABLES = {"where": "COLUMN", "seasons": "SEASON", "columns": "NAME", "units": "NAME"}


def options_of(role: str) -> list[str]:
    parameters = inspect.signature(getattr(eg, READERS[role])).parameters
    return [name for name in FILE_OPTIONS if name in parameters]


class Reading:
    """A command's files by role, each with its options. `shared` ones go to all that take them."""

    def __init__(
        self, files: Mapping[str, Any], given: Iterable[str] | None, **shared: Any
    ) -> None:
        self._files = files
        self._options: dict[str, dict[str, Any]] = {}
        for role in filter(files.get, files):
            known = options_of(role)
            self._options[role] = {k: v for k, v in shared.items() if k in known and v is not None}
        for key, text in assignments(given).items():
            self._add(key, text.strip())

    def _add(self, key: str, text: str) -> None:
        role, _, rest = key.partition(".")
        option, _, name = rest.partition(".")
        option = option.replace("-", "_")
        require_choice(f"--read {key}: the file", role, self._files)
        if role not in self._options:
            raise eg.InputError(f"--read {key} needs --{role}. Add it, or drop both.")
        require_choice(f"--read {key}: the option", option, options_of(role))
        if (option in _TABLES) != bool(name):
            raise eg.InputError(f"--read {key}: write it as {_spelling(role, option)}.")
        options = self._options[role]
        if option in _TABLES:
            options.setdefault(option, {})[name] = text
        elif option == "time_columns":
            options[option] = [column.strip() for column in text.split(",")]
        elif option == "energy":
            require_choice(f"--read {key}: the value", text.casefold(), ("true", "false"))
            options[option] = text.casefold() == "true"
        else:
            options[option] = value_of(text) if option == "tier" else text

    def __contains__(self, role: str) -> bool:
        return role in self._options

    def default(self, role: str, **options: Any) -> None:
        """Options for one file, unless --read has set them."""
        if role in self._options:
            given = {name: value for name, value in options.items() if value is not None}
            self._options[role] = given | self._options[role]

    def read(self, role: str, **more: Any) -> Any:
        """What the role's reader gives, or None if there is no such file."""
        if role not in self._options:
            return None
        reader: Callable[..., Any] = getattr(eg, READERS[role])
        with rephrased(partial(_with_flags, role)):
            return reader(self._files[role], **self._options[role], **more)

    def reader(self, role: str) -> Callable[..., Any] | None:
        """`read`, for a caller that knows the period only later."""
        return partial(self.read, role) if role in self else None

    def fleet(self) -> eg.Fleet:
        fleet: eg.Fleet = self.read("fleet", schedules=self.read("schedules"))
        return fleet

    def skip_sun_unless_needed(self, fleet: eg.Fleet) -> None:
        """A fault in a column that would not be used should stop nothing."""
        if "solar_m2" not in fleet.extras:
            self.default("weather", sun_column="none")


def _spelling(role: str, option: str) -> str:
    if option == "timezone":
        return "--timezone ZONE"
    key = f".{_TABLES[option]}" if option in _TABLES else ""
    return f"--read {role}.{option}{key}=VALUE"


def _with_flags(role: str, message: str) -> str:
    """A reader's message, with the way to set each option that it names."""
    if chosen := re.search(r'where = \{ "(.*)" = "(.*)" \}', message):
        return message.replace(chosen[0], f'--read "{role}.where.{chosen[1]}={chosen[2]}"')
    flags = [_spelling(role, option) for option in options_named(message)]
    spelt_out = "(--read " in message  # by the reader of a file that this one needs
    return f"{message} ({', '.join(flags)})" if flags and not spelt_out else message
