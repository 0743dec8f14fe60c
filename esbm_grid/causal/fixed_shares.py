"""`verify` for the SBM and its relatives, whose rows each take a fixed share of every instruction.

A row that leaks at the rate a, and takes the share β of a battery that leaks at α, stores at most
β·C·(1 + |1 − α/a|). That holds for any length of step. A constant power o adds o/a.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, group_sum
from ..base.errors import InputError
from ..letter.baselines import SharedBatteries
from ..model.battery import Battery, battery_arrays
from ..model.fleet import Fleet
from ..model.stores import stores_of
from .findings import Findings


def check_fixed_shares(given: Battery | SharedBatteries, fleet: Fleet, findings: Findings) -> None:
    """A lone battery publishes no shares, so it gets those that each row has most room for."""
    shared = _with_best_shares(given, fleet) if isinstance(given, Battery) else given
    if shared.share.shape != (len(fleet),):
        raise InputError("its shares do not fit the fleet's rows.")
    if any(unit.certificate.lines or unit.quick_h for unit in shared):
        raise InputError("it has lines or a quick part, which only its bank's rule can keep.")
    rows = fleet.flexible
    if shared.share.min() < 0 or shared.share[~rows].any() or shared.offset_mw[~rows].any():
        raise InputError("a share is negative, or an idle or saturated row has one.")
    stores = stores_of(fleet)
    group, share, offset_mw = shared.group[rows], shared.share[rows], shared.offset_mw[rows]
    up, down, capacity, alpha = battery_arrays(shared)[:, group]
    names = fleet.ids[rows]
    per_kw = fleet.count[rows] / 1e3

    findings.note("ratings", (share * up + offset_mw)[None], stores.up, names, 0, per_kw)
    findings.note("ratings", (share * down - offset_mw)[None], stores.down, names, 0, per_kw)
    held_mwh = share * _per_share_mwh(capacity, alpha, stores.rate) + abs(offset_mw) / stores.rate
    per_c = stores.energy / fleet.half_band_c[rows]
    findings.note("bands", held_mwh[None], stores.energy, names, 0, per_c)
    most_mw = battery_arrays(shared)[:2].max(axis=0)
    missed_mw = np.abs(group_sum(group, share, len(shared)) - 1) * most_mw + abs(offset_mw.sum())
    findings.note("tracking", missed_mw[None], 0.0, "battery {}")


def _per_share_mwh(capacity: Floats | float, alpha: Floats | float, rate: Floats) -> Floats:
    return np.asarray(capacity * (1 + np.abs(1 - alpha / rate)))


def _with_best_shares(battery: Battery, fleet: Fleet) -> SharedBatteries:
    stores = stores_of(fleet)
    needs = (
        battery.n_plus_mw / stores.up,
        battery.n_minus_mw / stores.down,
        _per_share_mwh(battery.capacity_mwh, battery.alpha_per_h, stores.rate) / stores.energy,
    )
    room = 1 / np.maximum(np.max(needs, axis=0), np.finfo(float).tiny ** 0.5)
    share, offset_mw = np.zeros((2, len(fleet)))
    share[fleet.flexible] = room / room.sum()
    return SharedBatteries((battery,), np.zeros(len(fleet), dtype=np.intp), share, offset_mw)
