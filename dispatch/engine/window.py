"""What a window inherits from the steps before it, and what it decides."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from esbm_grid.base.arrays import Floats

_NOTHING = np.zeros(0)


def _nothing() -> Floats:
    return _NOTHING


@dataclass(frozen=True, eq=False)
class Present:
    """What a window inherits: its first step, the states, and the ranges open in that step."""

    step: int
    state_mwh: Floats
    output_mw: tuple[Floats, Floats]
    battery_mw: tuple[Floats, Floats]
    #: If the batteries have carried out the step already: where they ended.
    reached_mwh: Floats | None = None
    #: And the reserve, up and down, that they had been counted on for.
    credited_mw: Floats | None = None
    #: The reserve of each earlier step whose call still runs: steps × (up, down) × stores, with
    #: the grid batteries before the fleets'.
    promised_mw: Floats = field(default_factory=_nothing)
    #: What each grid battery holds, and what a MWh in it is worth after the window.
    stored_mwh: Floats = field(default_factory=_nothing)
    worth_per_mwh: Floats = field(default_factory=_nothing)
    #: For each grid battery: 1 if it may only charge in this step, and −1 if only discharge.
    one_way: Floats | None = None
    #: In a neutral dispatch: each fleet's net energy so far today, and its value in each step.
    net_mwh: Floats = field(default_factory=_nothing)
    value_per_mwh: Floats = field(default_factory=_nothing)
    #: The values of the plan's `commitments`, if another plan has fixed them.
    committed: Floats | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """A solved window. Each array down to `discharge` has one row for each step of it."""

    output: Floats
    wind: Floats
    battery: Floats
    shed: Floats
    spill: Floats
    shortfall: Floats
    state: Floats
    sent: Floats
    later_shed_mw: float  # the most that is shed, or counted on in vain, in a later step
    storage: Floats = field(default_factory=_nothing)
    discharge: Floats = field(default_factory=_nothing)
    #: The present step's reserve: (up, down) × generators.
    generator_reserve: Floats = field(default_factory=_nothing)
    #: What is kept of `Present.promised_mw`, and then the present step's.
    store_reserve: Floats = field(default_factory=_nothing)
