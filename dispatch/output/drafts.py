"""Writes a folder so that a failure leaves what was there whole, and nothing foreign is lost."""

from __future__ import annotations

import json
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from esbm_grid import InputError
from esbm_grid.base import ceilings
from esbm_grid.base.errors import listing
from esbm_grid.io.files import StrPath, read_json, sha256_of


def replaceable(folder: StrPath, index: str, names: Iterable[str]) -> set[str]:
    """The files that the earlier `index` lists. Refuses if `names` would overwrite any other."""
    out = Path(folder)
    earlier = set()
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"{out}: a file is in the way of this folder. Choose another.")
    if (out / index).is_file():
        summary = read_json(out / index)
        if isinstance(summary.get("files"), dict) and "versions" in summary:
            earlier = {index, *(name for name in summary["files"] if Path(name).name == name)}
    if foreign := [name for name in names if name not in earlier and (out / name).exists()]:
        raise InputError(
            f"{out}: {listing(foreign)} would be overwritten, and no earlier run wrote it. "
            "Choose another folder."
        )
    return earlier


def write_folder(folder: StrPath, index: str, fill: Callable[[Path], dict[str, Any]]) -> list[Path]:
    """Let `fill` write beside the earlier files, and only then move its own into place.

    What it returns is written as `index`, with the hash of every file.
    """
    out = Path(folder)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=out) as temporary:
            draft = Path(temporary)
            summary = fill(draft)
            files = {f.name: sha256_of(f, ceilings.OWN_FILE_BYTES) for f in sorted(draft.iterdir())}
            text = json.dumps(summary | {"files": files}, indent=2, allow_nan=False)
            (draft / index).write_text(text + "\n")
            names = [*files, index]
            _swap(draft, out, names, replaceable(out, index, names))
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    return [out / name for name in names]


def _swap(draft: Path, out: Path, names: list[str], earlier: set[str]) -> None:
    """Only renames happen here. If one fails, the earlier files are put back."""
    aside = draft / "earlier"
    aside.mkdir()
    moves = [(out / name, aside / name) for name in earlier if (out / name).is_file()]
    moves += [(draft / name, out / name) for name in names]
    done = []
    with _uninterrupted():
        try:
            for source, target in moves:
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                shutil.move(target, source)
            raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block has ended."""
    held: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    before = {
        kind: signal.signal(kind, lambda number, _: held.append(number))
        for kind in ((signal.SIGINT, signal.SIGTERM) if main else ())
    }
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)
