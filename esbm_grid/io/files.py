"""Bytes in and out: size limits, text encodings, hashes and writes that never leave half a file."""

from __future__ import annotations

import bz2
import codecs
import gzip
import hashlib
import io
import json
import lzma
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

from ..base import ceilings
from ..base.errors import InputError, suggest, warn

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: StrPath, most: int = ceilings.FILE_BYTES) -> bytes:
    """A file's content, if it exists and is within `most` bytes."""
    file = Path(path)
    try:
        size = file.stat().st_size
        if size <= most:
            with file.open("rb") as stream:
                data = stream.read((size or most) + 1)  # a pipe does not tell its size
            size = len(data)
    except FileNotFoundError:
        near = [other.name for other in file.parent.glob("*" + file.suffix)]
        hint = suggest(file.name, near) if near else "Check the path."
        raise InputError(f"{file}: no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the path.") from None
    if size > most:
        raise InputError(f"{file}: past the limit of {most / 1e6:g} MB. Cut the file down.")
    return data


def unpacked(data: bytes, name: str, most: int = ceilings.FILE_BYTES) -> bytes:
    """What a gzip, bzip2 or xz file, or a zip of one file, holds. Other data is left as it is."""
    stream = io.BytesIO(data)
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=stream).read(most + 1)
        elif data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
            data = bz2.BZ2File(stream).read(most + 1)
        elif data.startswith(b"\xfd7zXZ"):
            with lzma.LZMAFile(stream) as packed:
                data = packed.read(most + 1)
        elif name.casefold().endswith(".zip"):
            archive = zipfile.ZipFile(stream)
            files = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(files) != 1:
                raise InputError(f"{name}: holds {len(files)} files. Unpack it, and give those.")
            with archive.open(files[0]) as member:
                data = member.read(most + 1)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{name}: cannot be unpacked ({error}). Write the file again.") from None
    if len(data) > most:
        raise InputError(f"{name}: unpacked, past the limit of {most / 1e6:g} MB. Cut it down.")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Text from UTF-8, UTF-16 or UTF-32; failing those from Windows-1252, with a warning."""
    chosen = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    if chosen is None and head.count(0) > len(head) / 4:
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{name}: encoding '{chosen}' is not known; try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if chosen:
            raise InputError(
                f"{name}: byte {error.start} is not valid {chosen}. Save the file as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            line = data.count(b"\n", 0, error.start) + 1
            warn(
                f"{name}, row {line}: not UTF-8, so read as Windows-1252. Numbers are unaffected; "
                "if names look wrong, set encoding, or save the file as UTF-8."
            )
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: StrPath, most: int = ceilings.FILE_BYTES, encoding: str | None = None) -> str:
    return decode(read_bytes(path, most), str(path), encoding)


def read_json(path: StrPath, most: int = ceilings.FILE_BYTES) -> dict[str, Any]:
    """The object in one of our JSON files."""
    text = read_text(path, most)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged or not JSON ({error}). Write the file again.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a file of esbm-grid, which would hold one JSON object.")
    return content


def sha256_of(path: StrPath, most: int = ceilings.FILE_BYTES) -> str:
    return hashlib.sha256(read_bytes(path, most)).hexdigest()


def write_atomically(path: StrPath, text: str) -> None:
    """Replace a file in one move, so that a reader sees the old content or the new."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror}).") from None
    finally:
        if draft.exists():
            draft.unlink()


def require_format(name: str, found: Any, newest: int) -> None:
    """Refuse a file whose format version this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"{name}: 'format' is {found!r}; it must be {newest}.")
    if found > newest:
        raise InputError(
            f"{name}: format {found} is newer than this release reads ({newest}). "
            "Upgrade esbm-grid."
        )
