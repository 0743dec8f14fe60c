"""Counting the parts of a long piece of work, for whoever shows its progress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

#: Told the work in hand, the parts done and the parts in all.
Progress = Callable[[str, int, int], None]


@dataclass
class ProgressCounter:
    report: Progress | None
    total: int
    done: int = 0
    work: str = ""

    def begin(self, work: str) -> None:
        """Name the work in hand."""
        self.work = work
        self.advance(0)

    def advance(self, parts: int = 1) -> None:
        self.done += parts
        if self.report:
            self.report(self.work, self.done, self.total)

    def next_part(self, work: str) -> None:
        """Begin work that is one part. It counts as done in the next report."""
        self.begin(work)
        self.done += 1
