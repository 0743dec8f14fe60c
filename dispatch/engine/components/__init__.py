"""One file for each thing that is dispatched. `base.Component` says what such a file holds."""

from __future__ import annotations

from .base import Component, Scope
from .dc_lines import DcLines
from .fleets import Fleets
from .generators import Generators
from .load import Loads
from .neutral import Neutrality
from .renewables import Renewables
from .reserve import Reserve
from .storage import GridBatteries

__all__ = ["Component", "Scope", "components_of"]

# A component may use the variables of those before it. The order also decides between equally
# cheap dispatches, as it is that of the solver's columns.
_KINDS = (Generators, Renewables, Fleets, GridBatteries, Reserve, Neutrality, Loads, DcLines)


def components_of(scope: Scope) -> list[Component]:
    """All that a model dispatches, but for users' own things."""
    return [kind(scope) for kind in _KINDS if kind.is_needed(scope)]
