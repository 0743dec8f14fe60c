"""A fleet on its feeder: its limits there, and what pandapower's AC power flow says of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from esbm_grid import Announcement, Bank, Fleet, LineLimits, Network, join_limits
from esbm_grid.base.arrays import Floats, group_sum
from esbm_grid.base.errors import silenced
from esbm_grid.market.limiting import extreme_by_bus_mw
from esbm_grid.network.generation import Generation, generation_of

if TYPE_CHECKING:
    from esbm_grid.network.ac_model import AcModel


@dataclass(frozen=True, eq=False)
class Feeder:
    """A network, with the settings of `Network.voltage_limits`."""

    network: Network
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    power_factor: float = 0.95
    load_scale: ArrayLike = 1.0
    generation_scale: ArrayLike | None = None
    ghi_w_m2: ArrayLike | None = None

    @property
    def background(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("load_scale", "generation_scale", "ghi_w_m2")
        }

    @cached_property
    def _generation(self) -> Generation:
        with silenced():  # `limits` says what is taken
            return generation_of(self.network.net, "", self.generation_scale, self.ghi_w_m2)

    def limits(self, fleet: Fleet) -> LineLimits:
        """Its voltages, and the loading of any branches that have ratings."""
        network = self.network
        setting: dict[str, Any] = {"power_factor": self.power_factor, **self.background}
        parts = [network.voltage_limits(fleet, self.v_min_pu, self.v_max_pu, **setting)]
        if np.isfinite(network.rating_mw).any():
            parts.append(network.loading_limits(fleet, **setting))
        joined = join_limits(parts)
        assert joined is not None
        return joined

    def ac_model(self) -> AcModel:
        from esbm_grid.network.ac_model import AcModel

        return AcModel(self.network, self.power_factor, self._generation.unknown)

    def band_pu(self) -> tuple[Floats, Floats]:
        from esbm_grid.network.ac_limits import band_pu

        return band_pu(self.network, self.v_min_pu, self.v_max_pu)

    def solve(self, model: AcModel, fleet: Fleet, by_bus_mw: Floats, step: int) -> bool:
        """Whether the power flow converges, with the fleet drawing `by_bus_mw` in `step`.

        Generators whose output is not known give nothing.
        """
        load_mw = group_sum(self.network.positions(fleet), by_bus_mw, len(self.network.buses))
        load = float(np.take(self.load_scale, step, mode="clip"))
        return model.solve(load, float(np.take(self._generation.scale, step, mode="clip")), load_mw)

    def voltage_profile(self, bank: Bank | Announcement) -> pd.DataFrame:
        """Each bus's voltage in the step in which instructions can load the feeder most.

        ``left_alone_pu`` is under the thermostats, and ``worst_pu`` with every battery at its most.
        """
        fleet = bank.fleet
        baseline_mw = bank.forecast.baseline_by_bus(fleet)
        worst_mw = baseline_mw + extreme_by_bus_mw(bank, "add")
        step = int(worst_mw.sum(axis=1).argmax())
        if bank.limits is not None and bank.limits.lines:
            flows_mw = worst_mw @ bank.limits.factors_at(fleet.buses).T
            f_max = (bank.limits if bank.steps else bank.limits.tightest()).over(len(flows_mw))[1]
            step = int((flows_mw - f_max).max(axis=1).argmax())

        model = self.ac_model()
        profile = pd.DataFrame({"bus": self.network.buses, "branches_from_source": model.depths()})
        for name, by_bus_mw in (("left_alone_pu", baseline_mw), ("worst_pu", worst_mw)):
            solved = self.solve(model, fleet, by_bus_mw[step], step)
            profile[name] = np.abs(model.voltages[model.node]) if solved else np.nan
        profile["v_min_pu"], profile["v_max_pu"] = self.band_pu()
        profile["fed_from"] = model.upstream_buses()
        profile.attrs["step"] = step
        return profile
