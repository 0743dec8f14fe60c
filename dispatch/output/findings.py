"""What a study found, in a few sentences that are worked out from its summary."""

from __future__ import annotations

from typing import Any

from esbm_grid.base.columns import COLUMNS
from esbm_grid.base.errors import listing

from .headline import cell

Model = dict[str, Any]

_DELIVERED_MWH = 1e-6  # less than this undelivered is rounding
_MISSED = {"undelivered_mwh": "of the instructions", "reserve_undelivered_mwh": "of the reserve"}


def findings(summary: dict[str, Any]) -> list[str]:
    return [
        *_best_delivered(summary),
        *_over_promised(summary["models"]),
        *_behind_lines(summary),
        *_beside_published(summary["models"]),
    ]


def _delivers(model: Model) -> bool:
    return all((model.get(key) or 0) <= _DELIVERED_MWH for key in _MISSED)


def _net_cost(model: Model) -> float:
    return float(model["cost"] if model.get("net_cost") is None else model["net_cost"])


def _outcome(model: Model) -> str:
    if model["wind_utilization"] is None:
        return f"a net cost of ${_net_cost(model):,.0f}"
    return f"{cell(model, 'wind_utilization')} of the wind"


def _verb(model: Model) -> str:
    return "has" if model["wind_utilization"] is None else "uses"


def _lines_of(summary: dict[str, Any]) -> dict[str, str]:
    """In words, the limits of each model that has some of its own."""

    def words(line: dict[str, Any]) -> str:
        if line.get("f_max_mw") is None:
            return f"a limit on branch {line['branch']}"
        return f"a limit of {line['f_max_mw']:g} MW on branch {line['branch']}"

    specs = summary["settings"].get("models", ())
    scale = summary["settings"].get("scale", {})
    if scale.get("lines", 1) * scale.get("fleet_lines", 1) != 1:
        return {}  # the limits that were dispatched are not those that the models state
    return {each["name"]: listing(map(words, each["lines"])) for each in specs if each.get("lines")}


def _best_delivered(summary: dict[str, Any]) -> list[str]:
    models = summary["models"]
    by_kind = {model["kind"]: model for model in reversed(models)}
    sentences = []
    if none := by_kind.get("none"):
        sentences.append(f"Without flexible loads, the dispatch {_verb(none)} {_outcome(none)}.")
    batteries = [m for m in models if m["kind"] not in ("none", "yardstick") and _delivers(m)]
    limited = _lines_of(summary)
    batteries = [model for model in batteries if model["name"] not in limited] or batteries
    if batteries:
        best = min(batteries, key=_net_cost)
        said = (
            f"The cheapest model that the devices delivered in full is {best['name']}: with it, "
            f"the dispatch {_verb(best)} {_outcome(best)}"
        )
        if none:
            saving = _net_cost(none) - _net_cost(best)
            way = "less" if saving >= 0 else "more"
            said += f", and costs ${abs(saving):,.0f} {way}"
        sentences.append(f"{said}.")
    if yardstick := by_kind.get("yardstick"):
        sentences.append(
            f"Dispatching every row of devices by itself ({yardstick['name']}) gives "
            f"{_outcome(yardstick)}."
        )
    return [" ".join(sentences)] if sentences else []


def _over_promised(models: list[Model]) -> list[str]:
    sentences = []
    for key, of_what in _MISSED.items():
        missing = [model for model in models if (model.get(key) or 0) > _DELIVERED_MWH]
        if missing:
            amounts = listing(f"{cell(model, key)} MWh with {model['name']}" for model in missing)
            sentences.append(f"The devices could not deliver all {of_what}: they missed {amounts}.")
    return [" ".join([*sentences, "Those models promise too much."])] if sentences else []


def _behind_lines(summary: dict[str, Any]) -> list[str]:
    limits = _lines_of(summary)
    behind: dict[str, list[Model]] = {}
    for model in summary["models"]:
        if model["name"] in limits:
            behind.setdefault(limits[model["name"]], []).append(model)
    sentences = [
        f"Behind {limit}, {' and '.join(map(_gives, models))}."
        for limit, models in behind.items()
        if len(models) > 1
    ]
    return [" ".join(sentences)] if sentences else []


def _gives(model: Model) -> str:
    caveat = "" if _delivers(model) else " (not all delivered)"
    return f"{model['name']} gives {_outcome(model)}{caveat}"


def _beside_published(models: list[Model]) -> list[str]:
    key = "wind_utilization"
    pairs = sorted(
        (model["published"][key], model[key])
        for model in models
        if key in (model["published"] or {}) and model[key] is not None
    )
    if len(pairs) < 2:
        return []
    ours = [value for _, value in pairs]
    order = "the published order" if ours == sorted(ours) else "another order than was published"
    most = COLUMNS[key].factor * max(abs(value - published) for published, value in pairs)
    return [
        f"By wind utilization η_w, the models have {order}. Our values differ from the published "
        f"ones by up to {most:.1f} points."
    ]
