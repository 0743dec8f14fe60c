"""Figures. Each function draws on `ax`, or on new axes an IEEE column wide, and returns them."""

from .comparison import plot_share, plot_tradeoff, plot_wind_utilization
from .flexibility import plot_held, plot_limits, plot_schedule, plot_year
from .networks import plot_prices, plot_voltages
from .operation import (
    plot_battery_state,
    plot_curtailment,
    plot_delivery,
    plot_dispatch,
    plot_line_loading,
    plot_temperatures,
)
from .records import plot_fit, plot_settlement
from .regions import plot_limited_esbms, plot_limited_regions, plot_regions
from .search import plot_mu_by_horizon, plot_mu_by_limit, plot_search
from .sensitivity import plot_differences, plot_map, plot_sensitivity
from .style import model_colour, panels, save_figure

__all__ = [
    "model_colour",
    "panels",
    "plot_battery_state",
    "plot_curtailment",
    "plot_delivery",
    "plot_differences",
    "plot_dispatch",
    "plot_fit",
    "plot_held",
    "plot_limited_esbms",
    "plot_limited_regions",
    "plot_limits",
    "plot_line_loading",
    "plot_map",
    "plot_mu_by_horizon",
    "plot_mu_by_limit",
    "plot_prices",
    "plot_regions",
    "plot_schedule",
    "plot_search",
    "plot_sensitivity",
    "plot_settlement",
    "plot_share",
    "plot_temperatures",
    "plot_tradeoff",
    "plot_voltages",
    "plot_wind_utilization",
    "plot_year",
    "save_figure",
]
