"""What `verify` finds: for each condition, by how much it holds, and where by least."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.tolerances import CERTIFICATE_SLACK

_UNITS = {"bands": " °C", "ratings": " kW a device", "form": ""}


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found.

    Attributes
    ----------
    margins : dict
        For each condition, what is left of the limit that is used most fully. A negative margin is
        a breach. ``bands`` is in °C, ``ratings`` in kW a device, and ``lines``, ``tracking`` and
        ``way on`` in MW. An announcement adds ``inside its bank``, in MW or MWh.
    places : dict
        For each condition, the step and the row or battery of that limit.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet, verify
    >>> print(verify(causal_bank(example_fleet()).scaled(1.1)).failures.keys())
    dict_keys(['ratings', 'bands'])
    """

    margins: dict[str, float]
    places: dict[str, str]

    @property
    def failures(self) -> dict[str, float]:
        """The `margins` of the conditions that do not hold."""
        return {name: left for name, left in self.margins.items() if not left >= -CERTIFICATE_SLACK}

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        if "form" in self.margins:
            return f"Not verified: {self.places['form']}"
        if self.passed:
            left = (f"{name} {left:z.3f}{_unit(name)}" for name, left in self.margins.items())
            return f"Verified. Least margins: {', '.join(left)}."
        breaches = (
            f"{name} by {-left:.3g}{_unit(name)} in {self.places[name]}"
            for name, left in self.failures.items()
        )
        return f"Not verified: it breaks its {'; '.join(breaches)}."


def _unit(condition: str) -> str:
    return _UNITS.get(condition, " MW")


class Findings:
    """Keeps, for each condition, the limit that is used most fully."""

    def __init__(self) -> None:
        self._use: dict[str, float] = {}
        self._margins: dict[str, float] = {}
        self._places: dict[str, str] = {}

    def note(
        self,
        condition: str,
        used: Floats,
        allowed: Floats | float,
        names: Any,
        first_step: int = 0,
        per_unit: Floats | float = 1.0,
    ) -> None:
        """`used` must not pass `allowed` ≥ 0, as steps × things. `names` are ids, or a pattern.

        `per_unit` is each thing's amount of both in one unit of the report.
        """
        use = used / (allowed + CERTIFICATE_SLACK * per_unit)
        step, column = np.unravel_index(use.argmax(), use.shape)
        fullest = float(np.nan_to_num(use[step, column], nan=np.inf))
        if fullest <= self._use.get(condition, -np.inf):
            return
        unit = np.broadcast_to(per_unit, use.shape[1])[column]
        thing = names.format(column) if isinstance(names, str) else f"row '{names[column]}'"
        self._use[condition] = fullest
        limit = np.broadcast_to(allowed, used.shape)
        self._margins[condition] = float((limit[step, column] - used[step, column]) / unit)
        self._places[condition] = ", ".join(filter(None, [f"step {first_step + step}", thing]))

    def malformed(self, why: str) -> None:
        self._margins["form"] = -np.inf
        self._places["form"] = why

    def verification(self) -> Verification:
        return Verification(self._margins, self._places)
