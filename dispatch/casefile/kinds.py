"""The kinds of model that a case may name: ours, and those of installed packages."""

from __future__ import annotations

from dataclasses import dataclass

from .models import installed_kinds

OWN = "own"  # the kind of a `Model` that is given in Python


@dataclass(frozen=True)
class Kind:
    """Its term and meaning in a report, and the keys of ``[[models]]`` that it takes."""

    term: str
    meaning: str
    keys: frozenset[str] = frozenset()


_SBM_KEYS = frozenset({"alpha_per_h", "criterion"})
KINDS = {
    "none": Kind("none", "The devices are left to their thermostats."),
    "nbm": Kind(
        "NBM",
        "Necessary battery model: all that the devices can do, and more.",
        frozenset({"alpha_per_h"}),
    ),
    "sbm": Kind("SBM", "Sufficient battery model: safe, and small.", _SBM_KEYS),
    "esbm": Kind(
        "ESBM",
        "Enhanced SBM: the largest blend of the two that is safe over its horizon.",
        _SBM_KEYS | {"mu", "horizon", "method", "tolerance", "time_limit_s"},
    ),
    "causal": Kind(
        "causal",
        "Batteries that the devices can follow for instructions given one by one.",
        frozenset({"batteries", "for_weather", "for_switching"}),
    ),
    "yardstick": Kind("yardstick", "Every row of devices dispatched by itself, with no battery."),
    "homothet": Kind(
        "homothet", "Scaled copies of the mean device, after Zhao, Zhang, Hao and Kalsi (2017)."
    ),
    "clustered-SBM": Kind(
        "clustered-SBM",
        "Hao et al.'s SBM with the best α, for each cluster of rows that leak alike.",
        frozenset({"batteries"}),
    ),
}


def known_kinds() -> list[str]:
    return list(dict.fromkeys([*KINDS, *installed_kinds()]))
