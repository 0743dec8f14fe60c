"""``offer --feeder``: the fleet's place on a network, and what the report says of that network."""

from __future__ import annotations

from typing import Any

import esbm_grid as eg
from esbm_grid.base.errors import recorded_warnings
from esbm_grid.network.relief import MOST_CELLS

from ..casefile.feeders import Feeder
from ..output.offer_tables import FeederFindings


class OnFeeder:
    def __init__(
        self, source: str, settings: dict[str, Any], fleet: eg.Fleet, others: eg.LineLimits | None
    ) -> None:
        given = {name: value for name, value in settings.items() if value is not None}
        network = eg.load_network(source)
        self._feeder = Feeder(network, **given)
        self._others = others
        self._was_spread = fleet.buses == ("",)
        self.fleet = network.spread(fleet) if self._was_spread else fleet

    def limits(self, fleet: eg.Fleet) -> eg.LineLimits:
        own = self._feeder.limits(fleet)
        return own if self._others is None else eg.join_limits([own, self._others]) or own

    def findings(self, bank: eg.Bank | eg.Announcement) -> FeederFindings:
        network = self._feeder.network
        profile = self._feeder.voltage_profile(bank)
        lowest = profile.loc[profile.worst_pu.fillna(0).idxmin()]
        sentences = []
        if self._was_spread:
            buses = len(self.fleet.buses)
            sentences.append(f"The fleet is spread over the loads at {buses:,} buses.")
        if not (network.rating_mw < float("inf")).any():
            sentences.append(f"{network.name} has no ratings, so only its voltages are kept.")
        sentences.append(
            f"By AC power flow, the worst instruction takes the voltage at bus {lowest.bus} from "
            f"{lowest.left_alone_pu:.3f} to {lowest.worst_pu:.3f} pu. Its limit is "
            f"{lowest.v_min_pu:g} pu."
            if profile.worst_pu.notna().all()
            else "Under this load, the AC power flow does not converge."
        )
        relief = None
        weather = bank.forecast.weather
        if len(weather or range(round(1440 / bank.step_minutes))) * len(self.fleet) > MOST_CELLS:
            sentences.append("To learn how many devices fit, give one day.")
        else:
            with recorded_warnings():  # which have been given for the fleet itself
                relief = eg.relieve(
                    self.fleet, self.limits, weather=weather, step_minutes=bank.step_minutes
                )
            sentences.append(repr(relief))
        return FeederFindings(sentences, profile, relief)
