"""Module paths of earlier releases.

Each imports the very module that now does its job. Where names changed too, that is a module of
`compat`, which gives them their old spelling.
"""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

ALIASES = {
    "errors": "base.errors",
    "arrays": "base.arrays",
    "tolerances": "base.tolerances",
    "ceilings": "base.ceilings",
    "lp": "base.lp",
    "parallel": "base.parallel",
    "display": "base.display",
    "eq1_thermal": "model.eq1_thermal",
    "fleet": "model.fleet",
    "fleet_checks": "model.fleet_checks",
    "sampling": "model.sampling",
    "stores": "model.stores",
    "limits": "model.limits",
    "battery": "model.battery",
    "table1_batteries": "letter.table1_batteries",
    "problem3_mismatch": "letter.problem3_mismatch",
    "table2_search": "letter.table2_search",
    "enhanced": "letter.enhanced",
    "region": "letter.region",
    "certify": "letter.certify",
    "certify.clusters": "letter.certify.clusters",
    "certify.direct": "letter.direct",
    "certify.family": "letter.certify.family",
    "certify.greedy": "letter.certify.greedy",
    "certify.support": "letter.certify.support",
    "certify.tracking": "letter.certify.tracking",
    "certify.vertices": "letter.certify.vertices",
    "disaggregation": "delivery.disaggregation",
    "causal.bank": "banks.bank",
    "causal.design": "banks.design",
    "model.fitting": "fitting.house",
    "io.fitted": "fitting.fleet",
    "io.logs": "fitting.logs",
    "io.stamps": "io.timeseries.stamps",
    "io.time_columns": "io.timeseries.columns",
    "io.times": "io.timeseries.axis",
    "io.series_layouts": "io.timeseries.layouts",
    "io.series_file": "io.timeseries.resampling",
    "causal.weather_batteries": "design.weather.batteries",
    "causal.weather_conditions": "design.weather.conditions",
    "causal.weather_constants": "design.weather.constants",
    "causal.weather_lines": "design.weather.lines",
    "causal.weather_look_ahead": "design.weather.look_ahead",
    "causal.weather_rows": "design.weather.rows",
    "causal.weather_shares": "design.weather.shares",
    "causal.weather_sizing": "design.weather.sizing",
    "causal.weather_targets": "design.weather.targets",
    "causal.weather_groups": "design.weather.grouping",
    "causal.groups": "design.weather.groups",
    "causal.rule": "design.carriers",
    "causal.shapes": "design.shapes",
    "causal.lines": "design.lines",
    "causal.steady_design": "design.steady",
    "market.relief": "network.relief",
    "market.programme": "model.programme",
    "market.peaks": "compat.peaks",
    "model.announcement": "causal.announcement",
    "model.envelope": "compat.envelope",
    "model.profile": "compat.batteries",
    "model.ledger": "compat.batteries",
    "banks.plant": "compat.batteries",
    "causal.moving": "compat.weather_design",
    "causal.pacing": "compat.weather_design",
    "causal.weather_design": "compat.weather_design",
}


class _AliasImporter:
    """Nothing is imported until an old path is asked for, so ``import esbm_grid`` stays free."""

    def __init__(self, package: str, aliases: dict[str, str]) -> None:
        self.package = package
        self._new_paths = {f"{package}.{old}": f"{package}.{new}" for old, new in aliases.items()}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in self._new_paths else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._new_paths[module.__name__])


def install(package: str = "esbm_grid", aliases: dict[str, str] = ALIASES) -> None:
    """Come first: the usual finder would load a moved package's files a second time."""
    ours = [finder for finder in sys.meta_path if isinstance(finder, _AliasImporter)]
    if not any(finder.package == package for finder in ours):
        sys.meta_path.insert(0, _AliasImporter(package, aliases))
