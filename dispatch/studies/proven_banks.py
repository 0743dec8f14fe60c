"""Whether a bank was built for a site's own devices, weather and lines."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

import esbm_grid as eg
from esbm_grid.base.arrays import Floats
from esbm_grid.model.weather import Weather

from ..casefile.sites import Site


def has_rule(bank: eg.Bank) -> bool:
    """Whether the bank claims that its own rule delivers it."""
    return bank.certificate.kind in ("causal", "tested")


def proven_for(bank: eg.Bank, site: Site) -> bool:
    """Whether the bank's own rule holds at this site. If not, it must show what it can do."""
    if not has_rule(bank) or bank.forecast.start_c is not None:
        return False
    return _same_devices(bank, site) and _same_weather(bank, site) and _keeps_lines(bank, site)


def _same_devices(bank: eg.Bank, site: Site) -> bool:
    fleet = bank.fleet
    if len(fleet) != len(site.fleet):
        return False
    if site.weather is not None:  # rows that follow it have no use for an ambient temperature
        ambient_c = np.where(fleet.outdoor, site.fleet.ambient_c, fleet.ambient_c)
        fleet = replace(fleet, ambient_c=ambient_c)
    return fleet.fingerprint() == site.fleet.fingerprint()


def _same_weather(bank: eg.Bank, site: Site) -> bool:
    """Whether the two agree, over the site's period, in all that the devices feel."""
    assumed = bank.forecast.weather
    real = site.weather
    if assumed is None or real is None:
        return assumed is real
    if len(assumed) < len(real):
        return False

    def felt(weather: Weather) -> Floats:
        series = [weather.temperature_c]
        if "solar_m2" in site.fleet.extras:
            series.append(np.zeros(len(weather)) if weather.ghi_w_m2 is None else weather.ghi_w_m2)
        if "schedule" in site.fleet.extras:
            series.append(weather.hour)
        if "wall_share" in site.fleet.extras:
            series.append(weather.through_walls_c[1:])
        return np.array(series)[:, : len(real)]

    return np.array_equal(felt(assumed), felt(real))


def _keeps_lines(bank: eg.Bank, site: Site) -> bool:
    """Whether the bank has a limit, with the same factors, within each of the site's."""
    if site.limits is None:
        return True
    if bank.limits is None:
        return False

    def ends(limits: eg.LineLimits) -> tuple[Floats, Floats]:
        return limits.over(len(site.weather)) if site.weather else limits.tightest().over(1)

    def factors(limits: eg.LineLimits) -> list[tuple[float, ...]]:
        return [tuple(line) for line in limits.factors_at(site.fleet.buses).tolist()]

    own_lines = defaultdict(list)
    for line, by_bus in enumerate(factors(bank.limits)):
        own_lines[by_bus].append(line)
    own_min, own_max = ends(bank.limits)
    real_min, real_max = ends(site.limits)
    for line, by_bus in enumerate(factors(site.limits)):
        alike = own_lines[by_bus]
        lowest = own_min[:, alike].max(axis=1, initial=-np.inf)
        highest = own_max[:, alike].min(axis=1, initial=np.inf)
        if (lowest < real_min[:, line]).any() or (highest > real_max[:, line]).any():
            return False
    return True
