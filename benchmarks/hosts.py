"""A battery block in a user's own rolling model."""

import warnings

import numpy as np
import pyomo.environ as pyo

import esbm_grid as eg
from esbm_grid.adapters.pyomo import battery_block

from .measure import agree, faster, timed

WINDOW = 9


def _model(block):
    m = pyo.ConcreteModel()
    m.tcl = block
    m.price = pyo.Param(block.time, mutable=True, initialize=0)
    m.cost = pyo.Objective(expr=sum(m.price[t] * block.power[t] for t in block.time))
    return m


def advance():
    """25,000 air conditioners on a July day. Each way has Pyomo's persistent interface to HiGHS."""
    weather = eg.read_weather("greensboro", 10, "07-09", steps=144 + WINDOW)
    bank = eg.causal_bank(eg.typical_fleet({"central-ac": 25000}), 4, weather=weather)
    prices = 60 + 45 * np.sin(np.arange(len(weather)) / 3.7)

    def solved_mw(m, solver, step):
        m.price.store_values(dict(enumerate(prices[step : step + WINDOW])))
        solver.solve(m)
        return m.tcl.power[0]()

    def rolled():
        m, solver = _model(battery_block(bank, range(WINDOW))), pyo.SolverFactory("appsi_highs")
        cost = 0
        for step in range(144):
            cost += prices[step] * solved_mw(m, solver, step) / 6
            m.tcl.advance()
        return cost

    def afresh():
        solver, cost, state_mwh = pyo.SolverFactory("appsi_highs"), 0, None
        for step in range(144):
            m = _model(battery_block(bank, range(WINDOW), first_step=step, initial_mwh=state_mwh))
            cost += prices[step] * solved_mw(m, solver, step) / 6
            state_mwh = [m.tcl.x[k, 0].value for k in m.tcl.batteries]
        return cost

    with warnings.catch_warnings():
        warnings.simplefilter("error", eg.DataWarning)
        (rolled_s, rolled_cost), (afresh_s, afresh_cost) = timed(rolled, 3), timed(afresh, 3)
    agree("the day's cost", rolled_cost, afresh_cost, 1e-6 * abs(afresh_cost))
    yield faster("144 windows with `advance`", rolled_s, "each block afresh", afresh_s, 2)
