"""Fleets under weather, and their rooms simulated in °C apart from the product."""

import highspy
import numpy as np
import pandas as pd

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


class WeatherRooms:
    """Each room twice: left to its thermostat, and with our deviation added to that power."""

    def __init__(self, fleet, step_minutes=10):
        self.table = table = fleet.to_frame()
        for name, default in {"outdoor": True, "gain_kw": 0, "solar_m2": 0, "schedule": ""}.items():
            table[name] = table.get(name, default)
        self.pull = (
            np.where(table["mode"] == "heating", 1, -1) * table.cop * table.r_th
        ).to_numpy()
        self.kept = np.exp(-step_minutes / 60 / (table.r_th * table.c_th)).to_numpy()
        self.minutes, self.step_minutes = 0, step_minutes
        self.alone = self.steered = table.setpoint_c.to_numpy() + self._changes()[0]

    def _changes(self):
        hour = self.minutes / 60 % 24
        days = [SCHEDULES[name] for name in self.table.schedule]
        return np.array([day[max(h for h in day if h <= hour)] for day in days], dtype=float).T

    def step(self, outdoor_c, sun, u_kw):
        """The thermostats' kW, and the worst breach of a band and of a rating."""
        t, (shift, widening, heat) = self.table, self._changes()
        around = np.where(t.outdoor, outdoor_c, t.ambient_c)
        free = (around + t.r_th * (t.gain_kw + heat + t.solar_m2 * sun / 1e3)).to_numpy()
        goal, band = t.setpoint_c.to_numpy() + shift, t.half_band_c.to_numpy() + widening
        needed = ((goal - self.kept * self.alone) / (1 - self.kept) - free) / self.pull
        own = np.clip(needed, 0, t.p_rated_kw.to_numpy())
        self.alone, self.steered = (
            self.kept * now + (1 - self.kept) * (free + self.pull * power)
            for now, power in ((self.alone, own), (self.steered, own + u_kw))
        )
        self.minutes += self.step_minutes
        self.edges = np.minimum(goal - band, self.alone), np.maximum(goal + band, self.alone)
        outside = np.maximum(
            self.steered - np.maximum(goal + band, self.alone),
            np.minimum(goal - band, self.alone) - self.steered,
        )
        return own, max(outside.max(), (-own - u_kw).max(), (own + u_kw - t.p_rated_kw).max())

    def by_bus_mw(self, power_kw, buses):
        mw = pd.Series(power_kw * self.table["count"] / 1e3).groupby(self.table.bus).sum()
        return mw[list(buses)].to_numpy()


def worst_breach(bank, weather, rng, rooms=None, error_c=0.0, controller=None):
    """Jump between the bounds under weather that jumps within its error. Also returns Σ|U|."""
    rooms = rooms or WeatherRooms(bank.fleet, bank.step_minutes)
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
        u_kw = controller.step(asked)
        own, breach = rooms.step(outdoor + wrong * error_c, sun, u_kw)
        missed = abs(u_kw @ bank.fleet.count / 1e3 - asked.sum() - recovery_mw[step])
        worst, moved = max(worst, breach, missed, (low - high).max()), moved + np.abs(asked).sum()
        if limits is not None:
            before, after = (
                limits.factors @ rooms.by_bus_mw(power, limits.buses) for power in (own, own + u_kw)
            )
            least, most = (end[step] for end in limits.over(len(weather)))
            over = np.maximum(after - np.maximum(most, before), np.minimum(least, before) - after)
            worst = max(worst, over.max())
    return worst, moved


def exact_breach(bank, weather):
    """The worst breach of a band or a rating over all admissible instructions, by one LP for each.

    The LP's variables are the battery's states. The manual's rule makes all else linear in them.
    """
    (unit,), fleet, rooms = bank.batteries, bank.fleet, WeatherRooms(bank.fleet, bank.step_minutes)
    steps, lp = unit.steps, highspy.Highs()
    now, before, columns = np.eye(steps), np.eye(steps, k=-1), np.arange(steps, dtype=np.int32)
    lp.silent()
    lp.addVars(steps, unit.x_min_mwh, unit.x_max_mwh)
    for t, row in enumerate((now - unit.gamma[:, None] * before) / unit.delta_h[:, None]):
        lp.addRow(-unit.n_minus_mw[t], unit.n_plus_mw[t], steps, columns, row)

    def most(costs):
        lp.changeColsCost(steps, columns, -costs)
        lp.run()
        return -lp.getObjectiveValue()

    moved, worst = np.zeros((len(fleet), steps)), 0.0
    for t, (outdoor, sun) in enumerate(weather[["temperature_c", "ghi_w_m2"]].to_numpy()):
        own, _ = rooms.step(outdoor, sun, 0)
        u_kw = np.outer(bank.share[t], now[t]) - np.outer(bank.carry[t], before[t])
        u_kw *= 1e3 / unit.delta_h[t] / fleet.count[:, None]
        moved = rooms.kept[:, None] * moved + ((1 - rooms.kept) * rooms.pull)[:, None] * u_kw
        for effect, room in (
            (u_kw, fleet.p_rated_kw - own),
            (-u_kw, own),
            (moved, rooms.edges[1] - rooms.alone),
            (-moved, rooms.alone - rooms.edges[0]),
        ):
            worst = max(worst, (np.array([most(row) for row in effect]) - room).max())
    return worst
