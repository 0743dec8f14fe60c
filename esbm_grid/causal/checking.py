"""`verify`: conditions (a) to (d) of the manual's proof, checked on what a bank publishes.

Read it beside "Causal batteries" in the manual. It shares the rows' bounds and the lines' headroom
with the design, and nothing else. It holds no heuristic.

In each step, a battery's state X before the step and its instruction U lie in a polygon. Each row
draws u = share·U + drift·X. That is linear, so every condition is checked at the polygon's corners.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats, Ints, chunks, columns_of, inverse, positive_part
from ..base.errors import InputError, silenced, warn
from ..letter.baselines import SharedBatteries
from ..model.battery import Battery
from ..model.bounds import StoreBounds, bounds_of
from ..model.fleet import Fleet
from ..model.forecast import Forecast
from ..model.headroom import Headroom
from ..model.rooms import RoomModel
from ..model.row_bounds import row_bounds, weather_headroom
from ..model.weather_battery import AnyBattery, labelled
from .findings import Findings, Verification
from .fixed_shares import check_fixed_shares
from .sharing import FleetBatteries, drift_of

_BLOCK_ROWS = 16_384  # whose bounds are held for all steps at once
_CACHED_CELLS = 16_384  # steps × rows that are checked at once
_UPPER = slice(0, 4)  # the corners at which U is greatest
_LOWER = slice(4, 8)
_OUTWARDS = np.repeat([1.0, -1.0], 4)[:, None]


def verify(
    bank: FleetBatteries | Battery | SharedBatteries, fleet: Fleet | None = None
) -> Verification:
    """Check that the devices can follow every admissible instruction, by the bank's own rule.

    Nothing is labelled causal until it has passed, so there is no need to call this before use.

    Parameters
    ----------
    bank : Bank, Announcement, SharedBatteries or Battery
        Only what it publishes is used: its fleet, forecast, limits, batteries, shares and carries.
        A lone battery, such as an SBM, passes if some fixed shares deliver it.
    fleet : Fleet, optional
        For those last two. By default, the one that `sbm` or `homothet` made them of.

    Returns
    -------
    Verification
        Whether it `passed`, and for each condition by how much it holds, and where by least.

    Examples
    --------
    >>> from esbm_grid import causal_bank, example_fleet
    >>> bank = causal_bank(example_fleet())
    >>> verify(bank).passed, verify(bank.scaled(1.05)).passed
    (True, False)
    """
    if isinstance(bank, Battery | SharedBatteries):
        if (fleet := fleet or bank.fleet) is None:
            raise InputError(
                "this battery does not know its fleet. Give verify that too, or for an ESBM use "
                "worst_mismatch."
            )
    elif not isinstance(bank, FleetBatteries) or fleet is not None:
        raise InputError("verify takes a Bank or an Announcement, or a battery with its fleet.")
    findings = Findings()
    try:
        with silenced():  # the design has said what there is to say about the inputs
            if isinstance(bank, FleetBatteries):
                _check(bank, findings)
            else:
                assert fleet is not None
                check_fixed_shares(bank, fleet, findings)
    except InputError as error:
        findings.malformed(str(error))
    return findings.verification()


def _check(bank: FleetBatteries, findings: Findings) -> None:
    _require_well_formed(bank)
    batteries = bounds_of(bank, bank.step_minutes, bank.steps or 1)
    corners = _corners(batteries, bank.initial_mwh if bank.steps else None)

    # Condition (d): from the emptiest and the fullest state, some instruction is admissible.
    least_mw = corners[..., _LOWER, 0][..., :2].transpose(2, 0, 1)
    most_mw = corners[..., _UPPER, 0][..., :2].transpose(2, 0, 1)
    findings.note("way on", (least_mw - most_mw).max(axis=0), 0.0, "battery {}")

    if bank.follows is None:
        _check_rule(bank, batteries, corners, findings)
        if bank.forecast.inherited is not None:
            _check_recovery(bank, bank.forecast.inherited.recovery_kw, findings)
    else:
        _check_inside(batteries, *bank.follows, findings)
        _check(bank.follows[0], findings)


def _require_well_formed(bank: FleetBatteries) -> None:
    """The arrays fit each other, and the label claims no more than what is checked."""
    if bank.share is None:
        raise InputError("it has no rule to check: a driver switches its devices, which is tested.")
    forecast = bank.forecast
    label = bank.certificate
    rows = len(bank.fleet)
    shape = (bank.steps, rows) if bank.shares_change else (rows,)
    faults = {
        "its batteries' steps are not its forecast's": bank.steps != forecast.steps
        or (forecast.weather is not None and forecast.weather.step_minutes != bank.step_minutes),
        "its shares do not fit its rows and steps": bank.share.shape != shape
        or (bank.carry is not None and bank.carry.shape != shape),
        "a share is negative": not bank.share.min() >= 0,
        "a row has no battery": bank.group.shape != (rows,)
        or not 0 <= bank.group.min() <= bank.group.max() < len(bank),
        "its label names lines that it has no limits for": not set(label.lines)
        <= set(bank.limits.lines if bank.limits else ()),
        "its label allows for more error than its forecast": (label.weather_error_c or 0)
        > (forecast.error_c if forecast.steps else 0),
        "its label is for other steps than its forecast's": label.steps != forecast.steps
        and label.kind == "causal",
        "its batteries have different labels": any(unit.certificate != label for unit in bank),
    }
    if found := [fault for fault, applies in faults.items() if applies]:
        raise InputError(f"{found[0]}.")


def _corners(batteries: StoreBounds, initial_mwh: Floats | None) -> Floats:
    """Steps × batteries × 8 corners × (U, X). Without `initial_mwh`, the one step repeats."""
    emptiest = batteries.low
    fullest = batteries.high
    if initial_mwh is not None:
        emptiest = np.vstack([initial_mwh, emptiest[:-1]])
        fullest = np.vstack([initial_mwh, fullest[:-1]])
    felt_h = batteries.delta + (0.0 if batteries.quick is None else batteries.quick)

    def edge(sign: int, power_mw: Floats, limit_mwh: Floats) -> Floats:
        """The furthest U bends where the state's limit takes over, and where it passes zero."""
        bends = np.array([limit_mwh - power_mw * felt_h, limit_mwh]) * inverse(batteries.gamma)
        state = np.array([emptiest, fullest, *np.clip(sign * bends, emptiest, fullest)])
        room_mwh = limit_mwh - sign * batteries.gamma * state
        furthest = np.minimum(power_mw, np.minimum(room_mwh / batteries.delta, room_mwh / felt_h))
        return np.stack([sign * furthest, state], axis=-1)

    edges = [edge(1, batteries.up, batteries.high), edge(-1, batteries.down, -batteries.low)]
    return np.concatenate(edges).transpose(1, 2, 0, 3)


def _blocks(
    fleet: Fleet, forecast: Forecast, step_minutes: float
) -> Iterator[tuple[Ints, StoreBounds]]:
    """Under weather: the rows of each block, with their bounds."""
    for part in chunks(len(fleet), _BLOCK_ROWS):
        bounds, _ = row_bounds(fleet.select(part), forecast.for_rows(part), step_minutes)
        yield np.arange(*part.indices(len(fleet))), bounds


def _check_rule(
    bank: FleetBatteries, batteries: StoreBounds, corners: Floats, findings: Findings
) -> None:
    fleet = bank.fleet
    forecast = bank.forecast
    assert bank.share is not None
    blocks: Iterator[tuple[Ints, StoreBounds, Ints]]
    if forecast.weather is None:
        flexible = np.flatnonzero(fleet.flexible)
        bounds, headroom = row_bounds(fleet, forecast, bank.step_minutes, bank.limits)
        blocks = iter([(flexible, bounds, headroom.zone)])
        tables = (bank.share, bank.carry)
        if any(table is not None and table[~fleet.flexible].any() for table in tables):
            raise InputError("an idle or saturated row has a share.")
    else:
        headroom = weather_headroom(fleet, forecast, bank.limits)
        each_block = _blocks(fleet, forecast, bank.step_minutes)
        blocks = ((rows, bounds, headroom.zone[rows]) for rows, bounds in each_block)

    # Steps × batteries × (shares, positive drifts, negative drifts) × zones.
    sums = np.zeros((*batteries.up.shape, 3, headroom.zones))
    for rows, bounds, zone in blocks:
        group = bank.group[rows]
        for battery in range(len(bank)):
            members = np.flatnonzero(group == battery)
            for part in chunks(len(members), _CACHED_CELLS):
                own = members[part]
                served = _Rows(
                    bank, _as_run(rows[own]), bounds, _as_run(own), batteries[:, battery]
                )
                in_zone = np.eye(headroom.zones)[zone[own]]
                sums[:, battery] += served.check(corners[:, battery], in_zone, findings)

    # Step 1 of the proof: the rows' powers sum to U.
    shares, positive, negative = sums.sum(axis=-1).transpose(2, 0, 1)[..., None]
    missed_mw = (shares - 1) * corners[..., 0] + (positive + negative) * corners[..., 1]
    findings.note("tracking", np.abs(missed_mw).max(axis=-1), 0.0, "battery {}")
    if headroom.lines:
        _check_lines(sums, corners, headroom, findings)


def _as_run(rows: Ints) -> Ints | slice:
    """Ascending rows that follow each other are taken as a slice, which copies nothing."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


@dataclass(frozen=True, eq=False)
class _Rows:
    """Some `rows` of the fleet that serve one `battery`. They are the `columns` of `bounds`."""

    bank: FleetBatteries
    rows: Ints | slice
    bounds: StoreBounds
    columns: Ints | slice
    battery: StoreBounds

    def check(self, corners: Floats, in_zone: Floats, findings: Findings) -> Floats:
        """Conditions (a) and (b). Returns the rows' shares and drifts, summed in each zone."""
        has_weather = self.bank.steps is not None
        names = self.bank.fleet.ids[self.rows]
        per_kw, per_c = self._units()
        sums = np.empty((len(corners), 3, in_zone.shape[1]))

        # A row's state is held·X + r, where −lost[1] ≤ r ≤ lost[0] is what it has written off.
        last_held = np.zeros(len(names))
        lost = np.zeros((2, len(names)))
        for steps in chunks(len(corners), max(_CACHED_CELLS // len(names), 1)):
            own = self.bounds[steps].of_stores(self.columns)
            battery = self.battery[steps, None]
            at = corners[steps]
            share, carry = self._rule(steps, own.gamma)
            drift = drift_of(share, carry, battery.gamma, battery.delta)
            sums[steps, 0] = share @ in_zone
            sums[steps, 1] = positive_part(drift) @ in_zone
            sums[steps, 2] = drift @ in_zone - sums[steps, 1]

            # Condition (b): u is within the row's ratings.
            power = _furthest(at, share, drift)
            findings.note("ratings", power[:, 0], own.up, names, steps.start, per_kw)
            findings.note("ratings", power[:, 1], own.down, names, steps.start, per_kw)

            # Condition (a): the air follows γ_i·(held·X + r) + (δ_i + κ_i)·u, which keeps the band.
            held = own.delta * share / battery.delta
            kept = own.gamma * (np.vstack([last_held, held[:-1]]) if has_weather else held)
            last_held = held[-1]
            felt_h = own.delta if own.quick is None else own.delta + own.quick
            felt = _furthest(at, felt_h * share, kept + felt_h * drift)
            written_off = kept + own.delta * drift - held * battery.gamma  # step 2 of the proof
            if has_weather:
                felt += _lost_before_each(lost, own.gamma, written_off, at[:, 0, 1], at[:, 1, 1])
            elif self.bank.carry is not None:  # the same step repeats, so L is a geometric series
                felt += (own.gamma * np.abs(written_off) * battery.high / (1 - own.gamma))[:, None]
            findings.note("bands", felt[:, 0], own.high, names, steps.start, per_c)
            findings.note("bands", felt[:, 1], -own.low, names, steps.start, per_c)
        return sums

    def _rule(self, steps: slice, row_gamma: Floats) -> tuple[Floats, Floats]:
        share = self.bank.share
        assert share is not None
        carry = self.bank.carry
        if carry is not None and self.bank.shares_change:
            return columns_of(share[steps], self.rows), columns_of(carry[steps], self.rows)
        share = np.broadcast_to(share[self.rows], row_gamma.shape)
        if carry is None:
            return share, share * row_gamma
        return share, np.broadcast_to(carry[self.rows], share.shape)

    def _units(self) -> tuple[Floats, Floats]:
        """For each row, the MW of one kW a device, and the MWh of one °C."""
        fleet = self.bank.fleet
        per_kw = fleet.count[self.rows] / 1e3
        if fleet.two_masses:
            rooms = RoomModel(fleet.select(self.rows), self.bank.step_minutes)
            return per_kw, per_kw * rooms.kwh_per_c
        return per_kw, per_kw * fleet.c_th[self.rows] / fleet.steady_cop[self.rows]


def _furthest(corners: Floats, by_power: Floats, by_state: Floats) -> Floats:
    """Steps × 2 × rows: how far by_power·U + by_state·X can go above zero, and below it.

    As `by_power` ≥ 0, the one is at an upper corner, and the other at a lower one.
    """
    values = (corners * _OUTWARDS) @ np.stack([by_power, by_state], axis=1)
    return np.asarray(values.reshape(len(corners), 2, 4, -1).max(axis=2))


def _lost_before_each(
    lost: Floats, gamma: Floats, written_off: Floats, emptiest: Floats, fullest: Floats
) -> Floats:
    """Steps × 2 × rows: γ_i·L⁺ and γ_i·L⁻ from the step before. `lost` is moved on in place."""
    ends = np.stack([fullest, -emptiest], axis=1)[..., None]
    newly_lost = np.maximum(written_off[:, None] * ends, written_off[:, None] * -ends[:, ::-1])
    leaked = np.empty((len(gamma), *lost.shape))
    for step in range(len(gamma)):
        np.multiply(gamma[step], lost, out=leaked[step])
        np.add(leaked[step], newly_lost[step], out=lost)
    return leaked


def _check_lines(sums: Floats, corners: Floats, headroom: Headroom, findings: Findings) -> None:
    """Condition (c): each battery may be at its own worst corner, and the flows add up."""
    sides = np.vstack([headroom.factors, -headroom.factors]).T
    if headroom.nets:
        if_drawn = sums @ sides
        if_reversed = -if_drawn
    else:  # the COP's error differs from row to row, so no flow may count on cancelling another
        adding = positive_part(sums)
        cutting = positive_part(-sums)
        if_drawn = adding @ positive_part(sides) + cutting @ positive_part(-sides)
        if_reversed = cutting @ positive_part(sides) + adding @ positive_part(-sides)
    amounts = corners[..., [0, 1, 1]]
    flows_mw = positive_part(amounts) @ if_drawn + positive_part(-amounts) @ if_reversed
    findings.note("lines", flows_mw.max(axis=2).sum(axis=1), headroom.both_sides, "")


def _check_recovery(bank: FleetBatteries, recovery_kw: Floats, findings: Findings) -> None:
    """After a hand-over, the rows' bounds count from a recovery, which must keep theirs itself."""
    fleet = bank.fleet
    forecast = replace(bank.forecast, inherited=None)
    headroom = weather_headroom(fleet, forecast, bank.limits)
    sums = np.zeros((len(recovery_kw), 1, 3, headroom.zones))
    for part, bounds in _blocks(fleet, forecast, bank.step_minutes):
        per_kw = fleet.count[part] / 1e3
        power_mw = recovery_kw[:, part] * per_kw
        findings.note("ratings", power_mw, bounds.up, fleet.ids[part], 0, per_kw)
        findings.note("ratings", -power_mw, bounds.down, fleet.ids[part], 0, per_kw)
        in_zone = np.eye(headroom.zones)[headroom.zone[part]]
        sums[:, 0, 1] += positive_part(power_mw) @ in_zone
        sums[:, 0, 2] += np.minimum(power_mw, 0) @ in_zone
    if headroom.lines:
        _check_lines(sums, np.ones((len(sums), 1, 1, 2)), headroom, findings)


def _check_inside(
    announced: StoreBounds, bank: FleetBatteries, offset_mw: Floats, findings: Findings
) -> None:
    """An announcement's instructions, added to `offset_mw`, are admissible for its `bank`."""
    outer = bounds_of(bank, bank.step_minutes, len(announced))
    dynamics = ("gamma", "delta", "quick")
    if any(not np.array_equal(getattr(outer, name), getattr(announced, name)) for name in dynamics):
        raise InputError("its batteries' dynamics are not those of the bank that they lie in.")
    offset_mw = offset_mw[: len(announced)]
    offset_mwh = outer.along(offset_mw, np.zeros(len(bank)))
    pairs = [(announced.up, outer.up - offset_mw), (announced.down, outer.down + offset_mw)]
    felt_mwh = offset_mwh if outer.quick is None else offset_mwh + outer.quick * offset_mw
    for moved_mwh in (offset_mwh, felt_mwh):
        pairs += [(announced.high, outer.high - moved_mwh), (-announced.low, moved_mwh - outer.low)]
    for used, allowed in pairs:
        findings.note("inside its bank", used - allowed, 0.0, "battery {}")


def checked_batteries(bank: FleetBatteries) -> tuple[AnyBattery, ...]:
    """The bank's batteries. They lose a causal label, with a warning, unless `verify` passes."""
    if all(unit.certificate.kind != "causal" for unit in bank) or (found := verify(bank)).passed:
        return bank.batteries
    warn(
        f"this {type(bank).__name__.lower()} has lost its certificate. {found} Build it again "
        "with causal_bank."
    )
    return labelled(bank.batteries, bank.certificate.withdrawn())
