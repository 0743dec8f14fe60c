"""What an offer was made from, in words."""

from __future__ import annotations

from typing import Any

from ..model.timeline import timeline_of


def described_input(role: str, given: Any, unit_if_none: str) -> str:
    """A series' file, site, period, clock and unit, as far as it knows them."""
    known = getattr(given, "attrs", {})
    parts = [known.get("file", "given in Python"), _site(known)]
    if (times := timeline_of(given)) is None:
        parts.append(f"{len(given):,} steps without times")
    elif times.daily:
        parts.append("the same every day, on the local clock")
    else:
        parts += [times.period(), times.zone()]
    if "file" in known:
        parts.append(f"unit: {known.get('unit') or f'none named, taken as {unit_if_none}'}")
    return f"{role}: {'; '.join(filter(None, parts))}."


def _site(known: dict[str, Any]) -> str:
    place = "{latitude:g}°, {longitude:g}°".format(**known) if "latitude" in known else ""
    return " at ".join(filter(None, (known.get("site"), place)))
