"""Turns pydantic's findings into messages with a line, a key and a remedy."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from esbm_grid.base.errors import Problems, suggest

from .schema import Case

Location = Sequence[str | int]
_REPAIRS = 6


def validated(
    data: dict[str, Any], text: str, problems: Problems, overridden: Sequence[str] = ()
) -> Case | None:
    """The case. Each fault is noted and cut out, so that the rest can still be checked."""
    source = data["source"]
    report = True
    for _ in range(_REPAIRS):
        try:
            return Case.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors()
        unknown = [error for error in errors if error["type"] == "extra_forbidden"]
        # Mistyped keys are put right first: the keys that they stand for would count as missing.
        for error in (unknown or errors) if report else ():
            where = _known_part(error["loc"], data)
            cause = (
                cited(_dotted(where), overridden)
                or f"{source}{_line(text, where)}, {_dotted(where)}"
            )
            problems.add(f"{cause}: {_message(error)}")
        for error in unknown:
            _rename(data, error["loc"])
        if not unknown:
            report = False
            places = {tuple(_known_part(error["loc"], data)): None for error in errors}
            for place in filter(None, reversed(places)):
                if len(nodes := _walk(data, place)) > len(place):
                    del nodes[-2][place[-1]]
    return None


def cited(key: str, overridden: Sequence[str]) -> str | None:
    """The options that gave `key` its value, or a part of it, if any did."""
    whole = [given for given in overridden if f"{key}.".startswith(f"{given}.")]
    if whole:
        return f"--set {key}" if key == whole[-1] else f"--set {whole[-1]}, {key}"
    parts = [f"--set {given}" for given in overridden if given.startswith(f"{key}.")]
    return f"{key}, with {' '.join(parts)}" if parts else None


def _keys_beside(location: Location) -> list[str]:
    model: Any = Case
    for part in location[:-1]:
        if isinstance(part, str):
            model = _section_in(model.model_fields[part].annotation)
    return [key for key in model.model_fields if model is not Case or key != "source"]


def _section_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _message(error: Any) -> str:
    kind = error["type"]
    given = error["input"]
    if kind == "extra_forbidden":
        return f"this key is not known. {suggest(error['loc'][-1], _keys_beside(error['loc']))}"
    if kind == "missing":
        return f"'{error['loc'][-1]}' is missing; add it."
    if kind == "value_error":
        return f"{error['ctx']['error']}."
    if kind == "literal_error":
        choices = re.findall("'(.+?)'", error["msg"])
        return f"{given!r} is not known. {suggest(str(given), choices)}"
    if kind in ("model_type", "list_type") and len(error["loc"]) == 1:
        name = error["loc"][0]
        if name != "notes":
            return (
                f"write its heading as [{name}]." if kind == "model_type" else f"write [[{name}]]."
            )
    if kind.startswith("date"):
        return f"{given!s:.40} is not a date; write 2020-01-31, or 2020-01-31T13:50:00 for start."
    return f"{given!r:.40} is not allowed; {error['msg'].replace('Input should', 'it should', 1)}."


def _walk(data: Any, location: Location) -> list[Any]:
    """The nodes along `location`, as far as they exist."""
    nodes: list[Any] = [data]
    for part in location:
        node = nodes[-1]
        keys = (
            range(len(node)) if isinstance(node, list) else node if isinstance(node, dict) else ()
        )
        if part not in keys:
            break
        nodes.append(node[part])
    return nodes


def _known_part(location: Location, data: Any) -> Location:
    return location[: len(_walk(data, location)) - 1]


def _dotted(location: Location) -> str:
    return ".".join(map(str, location)) or "top level"


def _line(text: str, location: Location) -> str:
    """Where the file mentions the deepest part of `location` that can be found."""
    position = 0
    found = False
    for part, after in zip(location, [*location[1:], None], strict=False):
        if isinstance(part, str):
            pattern = re.compile(rf"(?m)^[^#\n]*?(?<![\w-]){re.escape(part)}\"?\s*[=\].]")
            hits = list(pattern.finditer(text, position))
            if not hits:
                break
            hit = hits[after if isinstance(after, int) and after < len(hits) else 0]
            position = hit.start()
            found = True
    return f", line {text.count(chr(10), 0, position) + 1}" if found else ""


def _rename(data: Any, location: Location) -> None:
    table = _walk(data, location)[-2]
    value = table.pop(location[-1])
    for meant in difflib.get_close_matches(
        str(location[-1]).casefold(), _keys_beside(location), 1, 0.65
    ):
        table.setdefault(meant, value)
