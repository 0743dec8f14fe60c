"""A solar plant's output from the weather, through pvlib."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esbm_grid import InputError
from esbm_grid.base.arrays import Floats

_POWER_PER_C = -0.0037  # a typical crystalline module
_LOSSES = 0.14  # soiling, wiring and the inverter


def pv_output(
    weather: pd.DataFrame, step_minutes: float, tilt_deg: float | None, azimuth_deg: float | None
) -> Floats:
    """Output as a share of capacity: Erbs's split of the irradiance, then the PVWatts model.

    Panels face the equator at a tilt of the latitude. Where the site is unknown, they lie flat.
    """
    from pvlib import irradiance, pvsystem, solarposition, temperature

    site = weather.attrs
    light = weather.ghi_w_m2.to_numpy()
    if "latitude" in site:
        middles = pd.to_timedelta(step_minutes * (np.arange(len(weather)) + 0.5), unit="min")
        times = pd.Timestamp(site["first_utc"], tz="UTC") + middles
        sun = solarposition.get_solarposition(times, site["latitude"], site["longitude"])
        parts = irradiance.erbs(light, sun.zenith, times)
        tilt = abs(site["latitude"]) if tilt_deg is None else tilt_deg
        azimuth = 180 * (site["latitude"] >= 0) if azimuth_deg is None else azimuth_deg
        light = irradiance.get_total_irradiance(
            tilt, azimuth, sun.apparent_zenith, sun.azimuth, parts["dni"], light, parts["dhi"]
        )["poa_global"].to_numpy()
    elif tilt_deg:
        raise InputError(
            "tilt_deg needs the site's position, which only an EPW, TMY3 or NSRDB file gives."
        )
    cells = temperature.faiman(light, weather.temperature_c.to_numpy())
    return np.asarray(np.clip(pvsystem.pvwatts_dc(light, cells, 1 - _LOSSES, _POWER_PER_C), 0, 1))
