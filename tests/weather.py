"""Fleets under weather, and their rooms simulated in °C apart from the product."""

import highspy
import numpy as np
import pandas as pd
from scipy.linalg import expm

import esbm_grid as eg

OWN = eg.DailySchedule([7, 15, 21], [1, -1, 0], [0.3, -0.1, 0], [0.2, 0, -0.3])
#: Hour from which each applies: change of set point, of half band, and kW of heat.
SCHEDULES = {
    "": {0: (0, 0, 0)},
    "own": {0: (0, 0, -0.3), 7: (1, 0.3, 0.2), 15: (-1, -0.1, 0), 21: (0, 0, -0.3)},
    "night-setback": {0: (-3, 0, 0), 6: (0, 0, 0), 22: (-3, 0, 0)},
    "away-by-day": {0: (0, 0, 0), 9: (2, 0.5, 0), 17: (0, 0, 0)},
    "hot-water": {0: (0, 0, 0), 6: (0, 0, -1), 9: (0, 0, -0.1), 18: (0, 0, -0.9), 22: (0, 0, 0)},
}
SCHEDULES["hot-water-hours"] = {
    h: (0, 0, v[2] + 7.5 / 24) for h, v in SCHEDULES["hot-water"].items()
}


DEFAULTS = {"outdoor": True, "gain_kw": 0, "solar_m2": 0, "schedule": "", "cop_per_c": 0}
DEFAULTS |= {"cop_at_c": 0, "c_mass": 0, "wall_share": 0, "backup_kw": 0}


def _transition(row, minutes):
    if not row.c_mass:
        return np.exp(-minutes / 60 / (row.r_th * row.c_th)) * np.array([[1, 0], [1, 0]])
    conductance = np.array([[-1 / row.r_th, 0], [0, 0]]) + np.array([[-1, 1], [1, -1]]) / row.r_mass
    return expm(conductance / [[row.c_air], [row.c_mass]] * minutes / 60)


def mixed_fleet(seed, rows=24):
    """Air conditioners, heat pumps and indoor tanks, with sun, gains and schedules, on 3 buses."""
    rng = np.random.default_rng(seed)
    kinds = {"central-ac": rows // 2, "heat-pump": rows // 4, "water-heater": rows // 4}
    table = eg.typical_fleet(kinds, seed=seed).to_frame()
    size, tank = len(table), ~table.outdoor
    table["p_rated_kw"] *= rng.uniform(0.45, 1.1, size)  # some saturate
    table = table.assign(
        count=rng.integers(20, 400, size),
        bus=rng.choice(["a", "b", "c"], size),
        gain_kw=np.where(tank, 0, rng.uniform(0, 0.8, size)),
        solar_m2=np.where(tank, 0, rng.uniform(0, 2, size)),
        schedule=np.where(tank, "hot-water", rng.choice(["", "own", "night-setback"], size)),
    )
    return eg.read_fleet(table.assign(ambient_c=np.where(tank, 20, np.nan)), schedules={"own": OWN})


def real_fleet(seed, columns, rows=24):
    """`mixed_fleet` with some of "mass", "cop", "walls" and "backup", in most of its houses."""
    rng = np.random.default_rng(seed)
    table = mixed_fleet(seed, rows).to_frame()
    house = table.outdoor & (rng.random(len(table)) < 0.85)
    heating = table["mode"] == "heating"

    def drawn(low, high):
        return house * rng.uniform(low, high, len(table))

    if "mass" in columns:
        table = table.assign(c_air=drawn(0.3, 1), c_mass=drawn(2, 7), r_mass=drawn(0.2, 0.5))
    if "cop" in columns:
        table["cop_per_c"] = drawn(0.01, 0.035) * np.where(heating, 1, -1)
        table["cop_at_c"] = np.where(heating, 8.3, 30)
    if "walls" in columns:
        table["wall_share"] = drawn(0, 1)
    if "backup" in columns:
        table["backup_kw"] = drawn(2, 10) * heating
    return eg.read_fleet(table, schedules={"own": OWN})


class WeatherRooms:
    """Each room twice: left to its thermostat, and with our deviation added to that power."""

    def __init__(self, fleet, step_minutes=10, start_hour=0):
        self.table = table = fleet.to_frame()
        for name, default in DEFAULTS.items():
            table[name] = table.get(name, default)
        self.sign = np.where(table["mode"] == "heating", 1, -1)
        self.transition = np.array([_transition(row, step_minutes) for row in table.itertuples()])
        self.minutes, self.step_minutes = 60 * start_hour, step_minutes
        self.alone = self.steered = table.setpoint_c.to_numpy() + self._changes()[0]
        self.masses = {"alone": self.alone, "steered": self.alone}
        self.walls_c = None

    def _after(self, which, settling):
        """The air and the mass after a step."""
        before = np.c_[getattr(self, which), self.masses[which]] - settling[:, None]
        return settling + np.einsum("rij,rj->ir", self.transition, before)

    def _changes(self):
        hour = self.minutes / 60 % 24
        days = [SCHEDULES[name] for name in self.table.schedule]
        return np.array([day[max(h for h in day if h <= hour)] for day in days], dtype=float).T

    def step(self, outdoor_c, sun, u_kw):
        """The thermostats' kW, and the worst breach of a band and of a rating."""
        t, (shift, widening, heat) = self.table, self._changes()
        around = np.where(t.outdoor, outdoor_c, t.ambient_c)
        cop = (t.cop * np.exp(t.cop_per_c * (around - t.cop_at_c))).to_numpy()
        self.pull = self.sign * cop * t.r_th.to_numpy()
        walls_c = outdoor_c if self.walls_c is None else self.walls_c
        self.walls_c = outdoor_c + (walls_c - outdoor_c) * np.exp(-self.step_minutes / 60 / 3.25)
        around = around + t.outdoor * t.wall_share * (self.walls_c - outdoor_c)
        free = (around + t.r_th * (t.gain_kw + heat + t.solar_m2 * sun / 1e3)).to_numpy()
        goal, band = t.setpoint_c.to_numpy() + shift, t.half_band_c.to_numpy() + widening

        # The air is linear in the heat, so one trial kW tells the thermostat what it needs.
        r_th = t.r_th.to_numpy()
        coasting = self._after("alone", free)[0]
        per_kw = self._after("alone", free + r_th)[0] - coasting
        own = np.clip((goal - coasting) / (self.sign * cop * per_kw), 0, t.p_rated_kw.to_numpy())
        short = goal - band - coasting - self.sign * cop * per_kw * own
        self.backup = np.clip(short / per_kw, 0, t.backup_kw.to_numpy())
        for which, power in (("alone", own), ("steered", own + u_kw)):
            heat_kw = self.sign * cop * power + self.backup
            air, self.masses[which] = self._after(which, free + r_th * heat_kw)
            setattr(self, which, air)
        self.minutes += self.step_minutes
        self.edges = np.minimum(goal - band, self.alone), np.maximum(goal + band, self.alone)
        outside = np.maximum(
            self.steered - np.maximum(goal + band, self.alone),
            np.minimum(goal - band, self.alone) - self.steered,
        )
        outside = outside - 1e-3 * (t.c_mass > 0).to_numpy()  # as the manual allows two masses
        return own + self.backup, max(
            outside.max(), (-own - u_kw).max(), (own + u_kw - t.p_rated_kw).max()
        )

    def by_bus_mw(self, power_kw, buses):
        mw = pd.Series(power_kw * self.table["count"] / 1e3).groupby(self.table.bus).sum()
        return mw[list(buses)].to_numpy()


def worst_breach(bank, weather, rng, rooms=None, error_c=0.0, controller=None):
    """Jump between the bounds under weather that jumps within its error. Also returns Σ|U|."""
    rooms = rooms or WeatherRooms(bank.fleet, bank.step_minutes, weather.index[0].hour)
    controller, limits = controller or bank.controller(), bank.limits
    worst, moved, sides, wrong = 0.0, 0.0, rng.integers(2, size=len(bank)), rng.choice([-1, 1])
    turning, drifting = rng.choice([0.5, 0.15, 0.03]), rng.choice([0, 0.03, 0.4])
    inherited = bank.forecast.inherited  # whose recovery is announced in the baseline
    recovery_mw = inherited.recovery_kw @ bank.fleet.count / 1e3 if inherited else [0] * bank.steps
    for step, (outdoor, sun) in enumerate(weather[["temperature_c", "ghi_w_m2"]].to_numpy()):
        sides ^= rng.random(len(bank)) < turning
        wrong = rng.choice([-1, 1, rng.uniform(-1, 1)]) if rng.random() < drifting else wrong
        low, high = controller.bounds_mw()
        asked = np.where(sides, high, low)
        u_kw = controller.step(asked, outdoor + wrong * error_c)
        own, breach = rooms.step(outdoor + wrong * error_c, sun, u_kw)
        # The certificate allows each device's power to be off by the COP's error.
        leeway_kw = np.abs(u_kw) * np.expm1(np.abs(rooms.table.cop_per_c) * error_c)
        missed = abs(u_kw @ bank.fleet.count / 1e3 - asked.sum() - recovery_mw[step])
        missed -= leeway_kw @ bank.fleet.count / 1e3
        worst, moved = max(worst, breach, missed, (low - high).max()), moved + np.abs(asked).sum()
        if limits is not None:
            before, after = (
                limits.factors @ rooms.by_bus_mw(power, limits.buses) for power in (own, own + u_kw)
            )
            least, most = (end[step] for end in limits.over(step + 1))
            over = np.maximum(after - np.maximum(most, before), np.minimum(least, before) - after)
            worst = max(worst, over.max())
    return worst, moved


def exact_breach(bank, weather):
    """The worst breach of a band or a rating over all admissible instructions, by one LP for each.

    The LP's variables are the battery's states. The manual's rule makes all else linear in them.
    """
    (unit,), fleet = bank.batteries, bank.fleet
    rooms = WeatherRooms(fleet, bank.step_minutes, weather.index[0].hour)
    steps, lp = unit.steps, highspy.Highs()
    now, before, columns = np.eye(steps), np.eye(steps, k=-1), np.arange(steps, dtype=np.int32)
    lp.silent()
    lp.addVars(steps, unit.x_min_mwh, unit.x_max_mwh)
    for t, row in enumerate((now - unit.gamma[:, None] * before) / unit.delta_h[:, None]):
        lp.addRow(-unit.n_minus_mw[t], unit.n_plus_mw[t], steps, columns, row)

    for t in np.flatnonzero(unit.quick_h):
        felt = now[t] + unit.quick_h[t] * (now[t] - unit.gamma[t] * before[t]) / unit.delta_h[t]
        lp.addRow(unit.x_min_mwh[t], unit.x_max_mwh[t], steps, columns, felt)

    def most(costs):
        lp.changeColsCost(steps, columns, -costs)
        lp.run()
        return -lp.getObjectiveValue()

    air_and_mass, worst = np.zeros((len(fleet), 2, steps)), 0.0
    for t, (outdoor, sun) in enumerate(weather[["temperature_c", "ghi_w_m2"]].to_numpy()):
        own, _ = rooms.step(outdoor, sun, 0)
        u_kw = np.outer(bank.share[t], now[t]) - np.outer(bank.carry[t], before[t])
        u_kw *= 1e3 / unit.delta_h[t] / fleet.count[:, None]
        own = own - rooms.backup
        settling = (rooms.pull[:, None] * u_kw)[:, None]
        air_and_mass = settling + rooms.transition @ (air_and_mass - settling)
        moved = air_and_mass[:, 0]
        leeway = 1e-3 * (fleet.c_mass > 0)
        for effect, room in (
            (u_kw, fleet.p_rated_kw - own),
            (-u_kw, own),
            (moved, rooms.edges[1] - rooms.alone + leeway),
            (-moved, rooms.alone - rooms.edges[0] + leeway),
        ):
            worst = max(worst, (np.array([most(row) for row in effect]) - room).max())
    return worst
