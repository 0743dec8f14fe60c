"""Finding, reading and overriding case files."""

from __future__ import annotations

import copy
import itertools
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from esbm_grid import InputError
from esbm_grid.base import ceilings
from esbm_grid.base.errors import Problems, require_choice, suggest
from esbm_grid.io.files import StrPath, read_text, require_format
from esbm_grid.network.sources import is_file_name

from .remembered import content_hash
from .schema import FORMAT, Case
from .validation import validated

DEFAULT_CASE = "letter"
_WHOLE_TABLES = ("load",)  # a case that gives one of these replaces its base's entirely
_RIVALS = (
    {"steps", "days"},
    {"day", "start"},
    {"sigma_mw", "coverage"},
    {"file", "values", "synthetic", "example", "sample", "typical", "solve"},
)


def shipped_cases() -> dict[str, Path]:
    """The cases that come with the package.

    Returns
    -------
    dict
        Each one's name and file.

    Examples
    --------
    >>> "hot-day" in shipped_cases()
    True
    """
    folder = Path(str(resources.files("esbm_dispatch.cases")))
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def load_case(case: StrPath = DEFAULT_CASE, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case, without opening the files that it names.

    Parameters
    ----------
    case : str or path
        A shipped case's name, a TOML file, or the folder that holds one.
    overrides : dict, optional
        Dotted keys with new values. A list's entry goes by its name, or by its place from 0.

    Returns
    -------
    Case
        With its paths made absolute.

    Examples
    --------
    >>> load_case("letter", {"time.steps": 12, "wind.0.bus": 9}).wind[0].bus
    '9'
    """
    problems = Problems()
    loaded = salvage_case(case, overrides, problems)
    problems.raise_any()
    assert loaded is not None
    return loaded


def salvage_case(
    case: StrPath, overrides: Mapping[str, Any] | None, problems: Problems
) -> Case | None:
    """Note what is wrong with a case, and return the sound rest of it, for further checks."""
    shipped = shipped_cases()
    path = shipped.get(str(case), Path(case))
    if path.is_dir():
        case = path = _case_in(path)
    if not path.suffix and not path.exists():
        raise InputError(
            f"'{case}' is neither a file nor a shipped case. {suggest(str(case), shipped)}"
        )
    text = read_text(path, ceilings.CASE_BYTES)
    data = _parsed(path, text)
    if isinstance(base := data.get("base"), str):
        require_choice(f"{path}: base", base, shipped)
        data = _merged(_resolved(shipped[base]), data)
    data.setdefault("name", path.stem)
    _anchor_paths(data, path.resolve().parent)
    if overrides and str(case) in shipped:
        data = _changed(data, str(case))
    keys = _apply(data, overrides or {})
    return validated({**data, "source": str(case)}, text, problems, keys)


def _case_in(folder: Path) -> Path:
    found = [folder / "case.toml"] if (folder / "case.toml").exists() else [*folder.glob("*.toml")]
    if len(found) != 1:
        raise InputError(f"{folder}: is a folder with {len(found)} case files. Name the file.")
    return found[0]


def _changed(data: dict[str, Any], name: str) -> dict[str, Any]:
    """A shipped case's notes and published values describe it only as it is shipped."""
    note = f"Settings that are not changed here come from the shipped case '{name}'; see its notes."
    if data["name"].endswith(", changed"):
        return data
    models = [{k: v for k, v in m.items() if k != "published"} for m in data.get("models", [])]
    return data | {"name": f"{data['name']}, changed", "notes": [note], "models": models}


def as_changed(case: Case) -> Case:
    """A case that is run on another network, or with another model."""
    if case.source not in shipped_cases():
        return case
    return Case.model_validate(_changed(case.model_dump(exclude_unset=True), case.source))


def with_overrides(case: Case, overrides: Mapping[str, Any]) -> Case:
    """`case` with dotted keys set to new values. Relative paths start from the working folder."""
    case = as_changed(case) if overrides else case
    data = copy.deepcopy(case.model_dump(exclude_unset=True))
    problems = Problems()
    keys = _apply(data, overrides)
    changed = validated(data, "", problems, keys)
    problems.raise_any()
    assert changed is not None
    return changed


def require_independent(case: Case, keys: Sequence[str]) -> None:
    """Refuse keys of which a later one would undo an earlier one."""
    data = case.model_dump(exclude_unset=True)
    for earlier, later in itertools.combinations(keys, 2):
        try:
            first, second = (_by_place(data, key).split(".") for key in (earlier, later))
        except InputError:
            continue  # an entry that another of the keys brings, or that is refused when it is set
        *parents, last = second
        if first[: len(parents)] != parents or len(first) < len(second):
            continue
        beside = first[len(parents)]
        if beside == last or any({beside, last} <= rivals for rivals in _RIVALS):
            raise InputError(f"'{later}' overrides '{earlier}'. Vary only one of them.")


def input_hashes(case: Case, known: dict[str, str] | None = None) -> dict[str, str]:
    """SHA-256 of every file that the case reads, by key. `known` remembers them by path."""
    known = {} if known is None else known
    paths = {key: table[name] for key, table, name in _paths(case.model_dump())}
    known.update({path: content_hash(path) for path in set(paths.values()) - known.keys()})
    return {key: known[path] for key, path in paths.items()}


def portable(case: Case) -> dict[str, Any]:
    """The case's settings with files named without their folders, for the record."""
    data = case.model_dump(mode="json", exclude_unset=True, exclude={"source", "base"})
    for _, table, name in _paths(data):
        table[name] = Path(table[name]).name
    return data


def _parsed(path: Path, text: str) -> dict[str, Any]:
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Correct that line."
        if "\\" in text:
            hint = "Write paths with / or in 'single quotes'."
        elif set(text) & set("“”‘’\u00a0"):
            hint = "Replace typographic quotes and no-break spaces with plain ones."
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
    require_format(str(path), data.get("format", FORMAT), FORMAT)
    return data


def _resolved(path: Path) -> dict[str, Any]:
    """A shipped case as a base. Its name, notes and published values describe it alone."""
    data = _parsed(path, read_text(path))
    _anchor_paths(data, path.parent)
    if "base" in data:
        data = _merged(_resolved(shipped_cases()[data["base"]]), data)
    return {key: value for key, value in _changed(data, path.stem).items() if key != "name"}


def _merged(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    merged = base | own
    for key, table in own.items():
        if isinstance(table, dict) and isinstance(base.get(key), dict):
            whole = key in _WHOLE_TABLES or (key == "network" and "source" in table)
            merged[key] = {} if whole else _without_rivals(base[key], table)
            merged[key] |= table
    return merged


def _without_rivals(table: dict[str, Any], newcomers: Any) -> dict[str, Any]:
    """Setting a key unsets those that cannot stand beside it."""
    beaten = set().union(*(rivals for rivals in _RIVALS if rivals & set(newcomers)))
    return {key: value for key, value in table.items() if key not in beaten}


def _apply(data: dict[str, Any], overrides: Mapping[str, Any]) -> list[str]:
    """Returns the keys, with lists' entries by place.

    Paths in overrides start from the working folder, like any others that a user types.
    """
    keys = []
    for key, value in overrides.items():
        keys.append(_by_place(data, key))
        _override(data, keys[-1], _plain_copy(value))
    _anchor_paths(data, Path.cwd())
    return keys


def _by_place(data: dict[str, Any], dotted: str) -> str:
    """``models.SBM.criterion`` as ``models.2.criterion``. A name may itself hold dots."""
    table, _, rest = dotted.partition(".")
    entries = data.get(table)
    if not (rest and isinstance(entries, list)) or rest.partition(".")[0].lstrip("-").isdigit():
        return dotted
    names = {
        str(each["name"]): at
        for at, each in enumerate(entries)
        if isinstance(each, dict) and "name" in each
    }
    name = max((each for each in names if f"{rest}.".startswith(f"{each}.")), key=len, default=None)
    if name is None:
        hint = suggest(rest.partition(".")[0], names) if names else "Count its entries from 0."
        raise InputError(
            f"'{dotted}' is not a key of this case: no entry of {table} has that name. {hint}"
        )
    return f"{table}.{names[name]}{rest[len(name) :]}"


def _plain_copy(value: Any) -> Any:
    """A copy that can be changed without touching the caller's, with paths as text."""
    if isinstance(value, Mapping):
        return {key: _plain_copy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain_copy(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _override(data: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")
    node: Any = data
    try:
        for part in parents:
            node = node[int(part)] if isinstance(node, list) else node.setdefault(part, {})
        if isinstance(node, dict) and value is not None and value is not False:
            for rival in node.keys() - _without_rivals(node, [last]).keys():
                del node[rival]
        node[int(last) if isinstance(node, list) else last] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(
            f"'{dotted}' is not a key of this case. Lists count from 0: wind.0.bus."
        ) from None


def _paths(
    node: Any, prefix: str = "", folder: Path | None = None
) -> Iterator[tuple[str, Any, str]]:
    """Every key that names a file: its dotted name, its table and its own name."""
    if not isinstance(node, dict | list):
        return
    if prefix.endswith(("where.", "rating_mw.")):  # their keys are the user's own
        return
    items: Any = node.items() if isinstance(node, dict) else enumerate(node)
    for name, value in items:
        if not isinstance(value, str):
            yield from _paths(value, f"{prefix}{name}.", folder)
        elif name in ("file", "limits", "schedules") or (
            name == "source" and prefix and is_file_name(value, folder)
        ):
            yield f"{prefix}{name}", node, name


def _anchor_paths(data: dict[str, Any], folder: Path) -> None:
    for _, table, name in _paths(data, "", folder):
        table[name] = str(folder / Path(table[name].replace("\\", "/")).expanduser())
