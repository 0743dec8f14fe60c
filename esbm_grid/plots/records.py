"""What real devices did, beside what was fitted to them or promised of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.errors import InputError
from ..model.timeline import timeline_of
from .style import FLEET_COLOUR, SERIES_COLOURS, with_legend
from .time_axis import timed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ..fitting.fleet import Fit


def plot_fit(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """All houses' logged power in the held-out hours, and the baseline fitted without those.

    Parameters
    ----------
    fit : Fit
        From `fit_fleet`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import fit_fleet, read_weather, sample_fleet, simulate_logs
    >>> logs = simulate_logs(sample_fleet(3), read_weather("greensboro", 5, "07-08", 3))
    >>> plot_fit(fit_fleet(logs)).get_ylabel()
    'Power (kW)'
    """
    if fit.baseline is None or fit.baseline.empty:
        raise InputError("this fit has no held-out hours to draw. Log more days.")
    hourly = fit.baseline.asfreq("h")
    ax, edges = timed(ax, "Power (kW)", len(hourly), 60, timeline_of(hourly))
    logged_kw = hourly.logged_kw.to_numpy()
    ax.stairs(np.nan_to_num(logged_kw), edges, fill=True, color=FLEET_COLOUR, label="logged")
    label = f"fitted, {fit.baseline_error:.0%} off"
    ax.stairs(hourly.fitted_kw, edges, baseline=None, color=SERIES_COLOURS[0], label=label)
    return with_legend(ax)


def plot_settlement(record: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The announced baseline, that plus the instruction, and the metered power.

    Parameters
    ----------
    record : DataFrame
        From `Driver.record`.
    ax : Axes, optional
        Where to draw. By default, new axes one IEEE column wide.

    Returns
    -------
    Axes
        What was drawn on.

    Examples
    --------
    >>> from esbm_grid import Switching, causal_bank, sample_fleet
    >>> fleet = sample_fleet(200)
    >>> driver = causal_bank(fleet).driver(Switching(tick_seconds=600))
    >>> _ = driver.tick(0.1, fleet.setpoint_c)
    >>> plot_settlement(driver.record()).get_ylabel()
    'Power (MW)'
    """
    if record.empty:
        raise InputError("the record has no finished step yet. Drive the devices first.")
    minutes = record.attrs.get("step_minutes", 10)
    ax, edges = timed(ax, "Power (MW)", len(record), minutes, timeline_of(record))
    ax.stairs(record.metered_mw, edges, fill=True, color=FLEET_COLOUR, label="metered")
    lines = {
        "instructed": (record.announced_mw + record.instructed_mw, SERIES_COLOURS[3]),
        "announced": (record.announced_mw, SERIES_COLOURS[0]),
    }
    for label, (power_mw, colour) in lines.items():
        ax.stairs(power_mw, edges, baseline=None, color=colour, linewidth=0.8, label=label)
    return with_legend(ax)
