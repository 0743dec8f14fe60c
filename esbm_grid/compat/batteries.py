"""The names of ``model.profile``, ``model.ledger`` and ``banks.plant``."""

from ..banks.simulated_fleet import Response, SimulatedFleet
from ..model.bounds import StoreBounds, batteries_of, bounds_of
from ..model.states import BatteryStates, bang_bang
from ..model.weather_battery import COLUMNS, AnyBattery, WeatherBattery, period_of

__all__ = [
    "COLUMNS",
    "AnyBattery",
    "Ledger",
    "Plant",
    "Profile",
    "Response",
    "WeatherBattery",
    "batteries_of",
    "jumping",
    "period_of",
    "profile_of",
]

Plant = SimulatedFleet
Profile = StoreBounds
profile_of = bounds_of
jumping = bang_bang


class Ledger(BatteryStates):
    @property
    def profile(self) -> StoreBounds:
        return self.limits
