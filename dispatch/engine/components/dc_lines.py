"""DC lines, whose flow is dispatched."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from ..window import Decision, Present, State
from .base import Component, Injection, Scope, Terms, indices

if TYPE_CHECKING:
    from ..schedule import Schedule


class DcLines(Component):
    """`sent[d, k]` is taken in at a line's start, and `received[d, k]` given out at its end."""

    @staticmethod
    def is_needed(scope: Scope) -> bool:
        return bool(scope.system.network.dc_lines)

    def injections(self) -> list[Injection]:
        lines = self.system.network.dc_lines
        things = range(len(lines))
        return [
            Injection("sent", "dc_line_mw", things, [line.start for line in lines], -1.0),
            Injection("received", "dc_received_mw", things, [line.end for line in lines], 1.0),
        ]

    def build(self, plan: Any) -> None:
        lines = self.system.network.dc_lines
        plan.dc_lines = indices(range(len(lines)))
        cells = (plan.dc_lines, plan.steps)
        plan.sent = pyo.Var(*cells, bounds=lambda _, d, k: (lines[d].min_mw, lines[d].max_mw))
        plan.received = pyo.Var(*cells)
        plan.dc_loss = pyo.Constraint(
            *cells,
            rule=lambda p, d, k: (
                p.received[d, k] == lines[d].kept * p.sent[d, k] - lines[d].loss_mw
            ),
        )

    def costs(self, plan: Any, k: int) -> Terms:
        lines = self.system.network.dc_lines
        return [(plan.sent[d, k], line.cost_per_mwh) for d, line in enumerate(lines)]

    def records(self) -> dict[str, Any]:
        return {"dc_line_mw": self._zeros(len(self.system.network.dc_lines))}

    def carry_out(self, present: Present, decision: Decision, done: Schedule) -> State:
        assert done.dc_line_mw is not None
        done.dc_line_mw[present.step] = decision["sent"][0]
        return {}

    def cost(self, done: Schedule) -> float:
        assert done.dc_line_mw is not None
        pairs = zip(self.system.network.dc_lines, done.dc_line_mw.T, strict=True)
        per_h = sum((line.cost_per_h + line.cost_per_mwh * sent).sum() for line, sent in pairs)
        return float(per_h) * self.system.step_h
