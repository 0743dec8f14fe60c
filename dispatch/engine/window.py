"""What a window inherits from the steps before it, and what it decides."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from esbm_grid.base.arrays import Floats

#: What each step hands to the next, under the names that the components give it.
State = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Aim:
    """What some states are worth at a window's end, in $/MWh below a target and above it."""

    target_mwh: Floats
    below_per_mwh: Floats
    above_per_mwh: Floats


@dataclass(frozen=True, eq=False)
class Decision:
    """A solved window, by the names of the plan's variables.

    `steps` has one row for each step that lies inside the period. `now` has what the components
    read of the present step alone.
    """

    steps: Floats
    columns: Mapping[str, slice]
    now: Mapping[str, Floats]
    #: The most that is shed, or counted on in vain, in a later step.
    later_shed_mw: float

    def __getitem__(self, variable: str) -> Floats:
        return self.steps[:, self.columns[variable]]


@dataclass(frozen=True, eq=False)
class Delivered:
    """What the fleets made of the present step, where that is not what was `planned`."""

    power_mw: Floats
    reached_mwh: Floats
    planned: Decision


@dataclass(frozen=True, eq=False)
class Present:
    """What a window inherits: its first step, and the state that the step before left."""

    step: int
    state: State
    #: From the day-ahead plan, by the name of a state. Any other is worth nothing at the end.
    aims: Mapping[str, Aim] = field(default_factory=dict)
    delivered: Delivered | None = None
    #: For each grid battery: 1 if it may only charge in this step, and −1 if only discharge.
    one_way: Floats | None = None
    #: The values of the plan's first stage, if another plan has fixed them.
    first_stage: Floats | None = None
