"""What a feeder's static generators are taken to give, when its limits are worked out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Bools, Floats, finite_floats
from ..base.errors import warn

_FULL_SUN_W_M2 = 1000.0  # at which a panel gives its rated power
_SUN_DECIMALS = 2  # so that a year has few distinct steps
_SOLAR = r"(?i)(?<![a-z])(?:pv|solar|photovoltai\w*)(?![a-z])"


@dataclass(frozen=True, eq=False)
class Generation:
    """Each `sgen` gives `scale` times its power, or if `unknown` anything from none to all."""

    scale: Floats
    unknown: Bools


def is_solar(sgen: Any) -> Bools:
    """Which rows' type or name says so."""
    words = sgen.type.astype(str) + " " + sgen.name.astype(str)
    return np.asarray(words.str.contains(_SOLAR), dtype=bool)


def generation_of(
    net: Any, name: str, generation_scale: ArrayLike | None, ghi_w_m2: ArrayLike | None
) -> Generation:
    """As the user says; or else by the sun, or at the cautious end, with a warning of which."""
    sgen = net.sgen
    running = np.asarray(sgen.in_service & (sgen.p_mw * sgen.scaling != 0), dtype=bool)
    if generation_scale is not None or not running.any():
        given = 1.0 if generation_scale is None else generation_scale
        return Generation(finite_floats("generation_scale", given), np.zeros(len(sgen), dtype=bool))

    scale = np.array(1.0)
    follows = np.zeros(len(sgen), dtype=bool)
    if ghi_w_m2 is not None and (follows := running & is_solar(sgen)).any():
        sun = finite_floats("ghi_w_m2", ghi_w_m2) / _FULL_SUN_W_M2
        scale = np.round(sun.clip(0, 1), _SUN_DECIMALS)
        warn(
            f"{name}: its {follows.sum():,} solar generator(s) follow the weather's sun, with "
            f"full power at {_FULL_SUN_W_M2:,.0f} W/m². If not, set generation_scale."
        )
    if (unknown := running & ~follows).any():
        warn(
            f"{name}: {unknown.sum():,} static generator(s) may give anything from nothing to "
            "full power, so the limits hold for all of that. Set generation_scale, or give them "
            "the type 'PV' and weather with the sun."
        )
    return Generation(scale, unknown)
