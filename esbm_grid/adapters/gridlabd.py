"""The houses of any GridLAB-D model, logged and commanded. It needs ``esbm-grid[gridlabd]``."""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..base import ceilings
from ..base.arrays import Bools, Floats
from ..base.errors import InputError, SolveError, require_choice, require_count, require_positive
from ..io.files import StrPath, read_bytes

_SYSTEM_MODES = {"cooling": "COOL", "heating": "HEAT"}
_SQUARE_FEET_IN_A_METRE = 10.7639

# Without an event in every minute, a step advances the houses to their next event while it reports
# one minute. The recorder is there to be that event, and also that of `_let_commands_act`.
_WRAPPER = """
#include "{model}"
#set minimum_timestep=60
module tape;
class esbm_beat {{ double value; }}
object esbm_beat {{ name esbm_beat; }}
object recorder {{ parent esbm_beat; property value; interval 1; file "{beat}"; }}
"""


class GridLabHouses:
    """Steps a model a minute at a time. Its houses keep their thermostats until commanded.

    Use it in a ``with`` block. The model's file is not changed, and its clock sets the period.

    Parameters
    ----------
    model : path
        A ``.glm`` file with objects of class ``house``.
    mode : {"cooling", "heating"}
        What a house does when it is commanded to run.

    Attributes
    ----------
    names : list of str
        The houses, in the order of every array here.

    Examples
    --------
    >>> with GridLabHouses("street.glm") as houses:  # doctest: +SKIP
    ...     logs = houses.log(days=7)
    """

    def __init__(self, model: StrPath, mode: str = "cooling") -> None:
        import gridlabd

        require_choice("mode", mode, _SYSTEM_MODES)
        read_bytes(model)
        self._model = Path(model).absolute()
        self._mode = mode
        self._folder = tempfile.TemporaryDirectory()
        wrapper = Path(self._folder.name) / "wrapper.glm"
        beat = wrapper.with_name("beat.csv").as_posix()
        wrapper.write_text(_WRAPPER.format(model=self._model.as_posix(), beat=beat), "utf-8")

        self._simulator: Any = gridlabd.GridLabD()
        try:
            self._simulator.set_working_directory(str(self._model.parent))
            if self._simulator.load(str(wrapper)) or self._simulator.setup_after_load():
                raise RuntimeError("it did not load")
            self._simulator.set_time_step(60)
            self.names = list(self._simulator.get_properties_by_class("house", "air_temperature"))
        except RuntimeError:
            said = self._last_messages()
            self.close()
            if not said:  # its parser's errors come as a missing file
                said = "it cannot parse it, and does not say where: look for a mistyped name"
            raise InputError(f"{model}: GridLAB-D refuses it ({said}). Mend the model.") from None
        if not self.names:
            self.close()
            raise InputError(f"{model}: has no object of class house. Add some.")
        self._commanded = np.zeros(len(self.names), dtype=bool)
        self._on = np.zeros(len(self.names), dtype=bool)
        self._stamp: str | None = None
        self._own_control = self._simulator.get_properties_by_class("house", "thermostat_control")

    def __enter__(self) -> GridLabHouses:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the simulator."""
        with contextlib.suppress(RuntimeError):  # it has stopped by itself
            self._simulator.stop()
        self._folder.cleanup()

    def _last_messages(self) -> str:
        try:
            messages = self._simulator.get_messages()
        except RuntimeError:
            return ""
        errors = [each["message"] for each in messages if each["type"] in ("ERROR", "FATAL")]
        return "; ".join([each for each in errors if self._folder.name not in each][:2])

    def _read(self, name: str) -> Floats:
        found = self._simulator.get_properties_by_class("house", name, typed=True)
        values = np.array([found[house] for house in self.names], dtype=float)
        if not np.isfinite(values).all():
            raise SolveError(f"{self._model}: GridLAB-D gave no {name}. {self._last_messages()}")
        return values

    def _read_c(self, name: str) -> Floats:
        return (self._read(name) - 32) / 1.8

    @property
    def time(self) -> pd.Timestamp:
        """The model's local time."""
        return pd.Timestamp(self._simulator.get_time()[1]).tz_localize(None)

    @property
    def temperature_c(self) -> Floats:
        """Each house's air."""
        return self._read_c("air_temperature")

    @property
    def setpoint_c(self) -> Floats:
        return self._read_c(f"{self._mode}_setpoint")

    def tick(self, on: ArrayLike | None = None, released: ArrayLike | None = None) -> Floats:
        """Advance a minute.

        Parameters
        ----------
        on : array of bool, optional
            Whether each house is to run, as from `Driver.tick`. Without it, all keep or get back
            their own thermostats.
        released : array of bool, optional
            The houses to leave to their thermostats all the same, as `Driver.released`.

        Returns
        -------
        array
            Each house's heating and cooling power in that minute, in kW.

        Examples
        --------
        >>> metered_kw = houses.tick(driver.tick(0.0, houses.temperature_c))  # doctest: +SKIP
        """
        wanted = self._flags("on", on)
        commanded = ~self._flags("released", released) & (on is not None)
        taken_over = commanded != self._commanded
        for at in np.flatnonzero(taken_over):
            control = "NONE" if commanded[at] else self._own_control[self.names[at]]
            self._simulator.set_property(self.names[at], "thermostat_control", control)
        switched = commanded & (taken_over | (wanted != self._on))
        for at in np.flatnonzero(switched):
            system_mode = _SYSTEM_MODES[self._mode] if wanted[at] else "OFF"
            self._simulator.set_property(self.names[at], "system_mode", system_mode)
        self._commanded = commanded
        self._on = wanted

        seconds = 60
        if self._stamp is None or (switched | taken_over).any():
            self._let_commands_act()
            seconds -= 1
        power_kw = self._read("hvac_load")
        self._advance(seconds)
        return power_kw

    def _let_commands_act(self) -> None:
        """A house takes a command in only at its next event, so one is made a second from now."""
        self._simulator.global_setvar("minimum_timestep", "1")
        try:
            self._advance(1)
        finally:
            self._simulator.global_setvar("minimum_timestep", "60")

    def _advance(self, seconds: int) -> None:
        before = self._stamp
        self._simulator.set_time_step(seconds)
        code, self._stamp = self._simulator.step()
        if code or self._stamp == before:
            raise SolveError(
                f"{self._model}: GridLAB-D stopped at {self._stamp}. {self._last_messages()} If "
                "that is the model's stoptime, set a later one."
            )

    def _flags(self, name: str, given: ArrayLike | None) -> Bools:
        flags = np.zeros(len(self.names), dtype=bool) if given is None else np.array(given, bool)
        if flags.shape != (len(self.names),):
            raise InputError(f"{name} needs one value for each of the {len(self.names):,} houses.")
        return flags

    def log(self, days: float, step_minutes: int = 5) -> pd.DataFrame:
        """Run the houses under their own thermostats, and log them for `fit_fleet`.

        Parameters
        ----------
        days : float
            How long, from now.
        step_minutes : int
            The time between rows.

        Returns
        -------
        DataFrame
            With ``ghi_w_m2`` if the model has a climate. The times carry the first one's offset
            from UTC.

        Examples
        --------
        >>> fit = fit_fleet(houses.log(days=7), half_band_c=1.5)  # doctest: +SKIP
        """
        require_positive("days", days)
        require_count("step_minutes", step_minutes, 60)
        steps = max(round(1440 * days / step_minutes), 1)
        require_count("the number of rows logged", steps * len(self.names), ceilings.LOG_ROWS)
        if self._stamp is None:  # the weather is not there until the model has run
            self.tick()
        first = pd.Timestamp(self._simulator.get_time()[1])
        rows = []
        climates = []
        for _ in range(steps):
            row = {
                "indoor_c": self.temperature_c,
                "outdoor_c": self._read_c("outdoor_temperature"),
                "setpoint_c": self.setpoint_c,
            }
            climates.append([self._of_climates(name) for name in ("temperature", "solar_global")])
            rows.append(row | {"power_kw": np.mean([self.tick() for _ in range(step_minutes)], 0)})

        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        outdoor_f, sun = np.swapaxes(climates, 0, 1)
        if sun.size:  # a house does not tell which climate is its own, but its temperature does
            apart_c = columns["outdoor_c"][:, :, None] - (outdoor_f[:, None] - 32) / 1.8
            own = np.abs(apart_c).sum(axis=0).argmin(axis=1)
            columns["ghi_w_m2"] = sun[:, own] * _SQUARE_FEET_IN_A_METRE
        times = pd.date_range(first, periods=steps, freq=f"{step_minutes}min")
        labels = {"time": times.repeat(len(self.names)), "id": self.names * steps}
        return pd.DataFrame(labels | {name: table.ravel() for name, table in columns.items()})

    def _of_climates(self, name: str) -> list[float]:
        return list(map(float, self._simulator.get_properties_by_class("climate", name).values()))
