"""AC limits for a network that no proof covers. They are tested by power flows.

Slopes are taken at the stressed end, where they are steepest. Each row that can bind is then tried
at corners of what all rows allow, and its room is cut until the power flow there keeps its limit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from ..base.arrays import Floats, Ints, inverse, positive_part
from ..base.errors import InputError
from .ac_model import AcModel, Background, Complexes
from .rows import Rows

#: From the nodes' voltages to how far each limit is passed, which is negative within it.
Excess = Callable[[Complexes], Floats]

_MOST_BACKGROUNDS = 600  # each takes a power flow
_HALVINGS = 7
_NUDGE_MW = 1e-5
_TRIED_ROWS = 12
_MOST_ROUNDS = 8
_MARGIN = 0.98  # of the room, for the corners that were not tried


def tested_rows(
    model: AcModel,
    background: Background,
    buses: Ints,
    flat_out_mw: Floats,
    excess: Excess,
    rows: Rows,
) -> Rows:
    """`rows`, which gives names and units, with factors and room. `buses` are the fleet's."""
    known = np.c_[background.load, background.generation]
    pairs = np.array([[*pair, share] for share in model.unknown_shares for pair in known])
    if len(pairs) > _MOST_BACKGROUNDS:
        raise InputError(
            f"{model.network.name}: is not radial, so each distinct load_scale takes a power flow, "
            f"and {len(pairs):,} are past the limit of {_MOST_BACKGROUNDS}. Round them."
        )

    def excess_at(pair: Floats, fleet_mw: Floats) -> Floats | None:
        by_bus_mw = np.bincount(buses, fleet_mw, len(model.network.buses)).astype(float)
        load, generation, unknown = pair
        return excess(model.voltages) if model.solve(load, generation, by_bus_mw, unknown) else None

    alone = [excess_at(pair, 0 * flat_out_mw) for pair in pairs]
    if any(each is None for each in alone):
        raise InputError(
            f"{model.network.name}: its AC power flow does not converge. Lower load_scale."
        )
    room = -np.array(alone)
    load, generation, unknown = pairs.T
    heaviest = int(np.lexsort((generation + unknown, -load))[0])
    lightest = int((generation + unknown - load).argmax())

    # The stressed end: as much of the fleet as keeps the limits that the background keeps.
    kept, broken = 0.0, 1.0
    for halving in range(_HALVINGS):
        share = (kept + broken) / 2 if halving else 1.0
        found = excess_at(pairs[heaviest], share * flat_out_mw)
        if found is not None and (found <= 0)[room[heaviest] > 0].all():
            kept = share
        else:
            broken = share
        if kept == 1:
            break
    slopes = []
    for pair, share in ((pairs[heaviest], kept), (pairs[lightest], 0.0)):
        excess_at(pair, share * flat_out_mw)
        slopes.append(_slopes(model, model.node[buses], excess))
    rows = replace(rows, factors=np.maximum(*slopes), room=np.minimum(room, _MARGIN * room))

    rng = np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        missed = np.zeros(len(rows.names))
        for step in {heaviest, lightest}:
            for corner_mw in _corners(rows.factors, rows.room[step], flat_out_mw, rng):
                found = excess_at(pairs[step], corner_mw)
                beyond = _MARGIN * rows.room[step] / 4 if found is None else found
                missed = np.maximum(missed, np.where(room[step] > 0, beyond, 0))
        if not missed.any():
            by_share = rows.room.reshape(-1, len(known), len(rows.names))
            return replace(rows, room=by_share.min(axis=0))
        rows = replace(rows, room=rows.room - 1.5 * missed)
    raise InputError(
        f"{model.network.name}: no linear limits passed its AC power flows. Take fewer devices."
    )


def _slopes(model: AcModel, nodes: Ints, excess: Excess) -> Floats:
    """Limits × `nodes`: the change of each excess for one MW, at the model's last solution."""
    voltage = model.voltages
    size = len(voltage)
    by_magnitude, by_angle = dSbus_dV(sparse.csr_matrix(model.admittance), voltage)
    whole = sparse.block_array(
        [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
    )
    fixed = np.r_[model.slacks, size + model.slacks, size + model.held_nodes]
    free = np.setdiff1d(np.arange(2 * size), fixed)

    injected = np.zeros((2 * size, len(nodes)))
    columns = np.arange(len(nodes))
    injected[nodes, columns] = -_NUDGE_MW / model.base_mva
    injected[size + nodes, columns] = -_NUDGE_MW / model.base_mva * model.reactive_share
    change = np.zeros(injected.shape)
    change[free] = splu(whole.tocsr()[free][:, free].tocsc()).solve(injected[free])

    nudged = (np.abs(voltage)[:, None] + change[size:]) * np.exp(
        1j * (np.angle(voltage)[:, None] + change[:size])
    )
    slopes = np.array([excess(each) - excess(voltage) for each in nudged.T]).T / _NUDGE_MW
    return np.where(np.abs(slopes) > 1e-9, slopes, 0.0)


def _corners(
    factors: Floats, room: Floats, flat_out_mw: Floats, rng: np.random.Generator
) -> list[Floats]:
    """The most power in all, the most on each of the tightest rows, and some corners by chance."""
    fullness = positive_part(factors) @ flat_out_mw * inverse(room)
    tightest = np.argsort(-fullness)[:_TRIED_ROWS]
    aims = [np.ones(len(flat_out_mw)), *factors[tightest[fullness[tightest] > 1]]]
    aims += list(rng.normal(size=(_TRIED_ROWS // 2, len(flat_out_mw))))
    bounds = np.c_[np.zeros(len(flat_out_mw)), flat_out_mw]
    found = [linprog(-aim, factors, positive_part(room), bounds=bounds).x for aim in aims]
    return list(np.unique([corner for corner in found if corner is not None], axis=0))
