"""``esbm-grid federate``: a fleet as a HELICS federate, from a file of settings."""

import inspect
from pathlib import Path
from typing import Annotated

import typer

import esbm_grid as eg

from . import options as opt

_OWN_KEYS = {"bank": str, "steps": int, "out": str}
_NUMBERS = {"offset_s": (int, float), "seed": int}


def federate(
    config: Annotated[
        Path,
        typer.Argument(help="JSON with bank (a saved bank) and any arguments of FleetFederate."),
    ],
) -> None:
    """Take part in a HELICS co-simulation, with simulated devices or another federate's."""
    from esbm_grid.base.errors import require_choice
    from esbm_grid.io.files import read_json, write_atomically

    from ..output.spreadsheet import csv_text

    try:
        from esbm_grid.adapters.helics import FleetFederate
    except ImportError:
        raise eg.InputError("HELICS is not installed. Install esbm-grid[helics].") from None

    settings = read_json(config)
    known = [*inspect.signature(FleetFederate).parameters, *_OWN_KEYS]
    for key, value in settings.items():
        require_choice(f"{config}: the key", key, dict.fromkeys(known))
        wanted = (_OWN_KEYS | _NUMBERS).get(key, str)
        if not isinstance(value, wanted):  # type: ignore[arg-type]
            kind = "text" if wanted is str else "a number"
            raise eg.InputError(f"{config}: {key} is {value!r}; give {kind}.")
    if "bank" not in settings:
        raise eg.InputError(f"{config}: bank is missing. Name a file from esbm_grid.save.")

    bank_file = config.parent / settings.pop("bank")
    steps = settings.pop("steps", None)
    out = config.parent / settings.pop("out") if "out" in settings else None
    opt.require_no_input(out, [config, bank_file])
    table = FleetFederate(opt.saved_bank(bank_file), **settings).run(steps)
    text = csv_text(table.reset_index())
    if out is None:
        print(text, end="")
    else:
        write_atomically(out, text)
