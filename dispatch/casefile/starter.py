"""The commented case and fleet that ``esbm-grid init`` writes."""

from __future__ import annotations

import json
from pathlib import Path

from esbm_grid import InputError
from esbm_grid.io.files import read_text, write_atomically

_TEMPLATES = Path(__file__).parent


def write_starter(path: Path) -> tuple[Path, Path]:
    """Write the case at `path`, or in that folder, and its fleet. Overwrites nothing."""
    case = path / "case.toml" if path.is_dir() or not path.suffix else path
    fleet = case.with_name(f"{case.stem}-fleet.csv")
    for file in (case, fleet):
        if file.exists():
            raise InputError(f"{file}: exists already. Give another name, or remove it.")
    try:
        case.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{case.parent}: cannot be made ({error.strerror}). Choose another."
        ) from None
    quoted = json.dumps(fleet.name, ensure_ascii=False)
    write_atomically(fleet, read_text(_TEMPLATES / "starter-fleet.csv"))
    write_atomically(
        case, read_text(_TEMPLATES / "starter.toml").replace('"starter-fleet.csv"', quoted)
    )
    return case, fleet
