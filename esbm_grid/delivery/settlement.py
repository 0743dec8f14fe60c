"""What was announced, instructed and drawn in each step."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from ..model.timeline import Timeline

_SUMMED = ("announced_mw", "instructed_mw", "metered_mw", "metered_share")
_ANNOUNCED, _INSTRUCTED, _DRAWN, _METERED = range(len(_SUMMED))


class Tally:
    """Sums each step's ticks. A tick's power is first reckoned, and then corrected by meters."""

    def __init__(self, ticks_per_step: int) -> None:
        self._ticks_per_step = ticks_per_step
        self._steps: list[list[float]] = []
        self.ticks_done = 0

    def add(self, announced_mw: float, instructed_mw: float, reckoned_mw: float) -> None:
        if self.ticks_done % self._ticks_per_step == 0:
            self._steps.append([0.0] * len(_SUMMED))
        step = self._steps[-1]
        step[_ANNOUNCED] += announced_mw
        step[_INSTRUCTED] += instructed_mw
        step[_DRAWN] += reckoned_mw
        self.ticks_done += 1

    def correct(self, more_mw: float, metered_share: float) -> None:
        """The last tick drew `more_mw` beyond what was reckoned, by that share of the meters."""
        self._steps[-1][_DRAWN] += more_mw
        self._steps[-1][_METERED] += metered_share

    @property
    def owed_mw(self) -> float:
        """The power missing in the step in hand, summed over its ticks so far."""
        if self.ticks_done % self._ticks_per_step == 0:
            return 0.0
        step = self._steps[-1]
        return step[_ANNOUNCED] + step[_INSTRUCTED] - step[_DRAWN]

    def means(self) -> dict[str, np.ndarray]:
        """The columns of `to_frame`."""
        finished = self._steps[: self.ticks_done // self._ticks_per_step]
        table = np.reshape(finished, (-1, len(_SUMMED))) / self._ticks_per_step
        columns = dict(zip(_SUMMED, table.T, strict=True))
        columns["delivered_mw"] = columns["metered_mw"] - columns["announced_mw"]
        columns["shortfall_mw"] = columns["instructed_mw"] - columns["delivered_mw"]
        return columns

    @property
    def last_shortfall_mw(self) -> float:
        finished = self.ticks_done // self._ticks_per_step
        if not finished:
            return 0.0
        step = self._steps[finished - 1]
        return (step[_ANNOUNCED] + step[_INSTRUCTED] - step[_DRAWN]) / self._ticks_per_step

    def to_frame(self, step_minutes: float, timeline: Timeline | None) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.means()).rename_axis("step")
        frame["metered_share"] = frame.pop("metered_share")
        if timeline is not None and 0 < len(frame) <= len(timeline):
            frame.index = timeline[: len(frame)].index()
        frame.attrs["step_minutes"] = step_minutes
        return frame
