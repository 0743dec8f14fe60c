"""What an offer's folder holds: tables, each row's power and temperature, figures and a report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from esbm_grid import Bank, InputError, Offer, held_schedule, plots, save
from esbm_grid.base.arrays import Floats
from esbm_grid.io.files import StrPath

from . import page
from .drafts import replaceable, write_folder
from .figures import Drawing, drawn, limit_drawings, saved
from .offer_tables import (
    TERMS,
    FeederFindings,
    bill_table,
    described,
    held_tables,
    limit_table,
    offer_summary,
    worth,
)
from .spreadsheet import csv_text

INDEX = "offer.json"
_ALWAYS = (INDEX, "held.csv", "schedule.csv", "power_kw.csv", "temperature_c.csv", "report.html")
_SAVED_CELLS = 2_000_000  # rows × steps; a larger bank is quicker to build again than to store
_CURVES_HOURS = 7 * 24


def require_offer_writable(folder: StrPath) -> None:
    replaceable(folder, INDEX, _ALWAYS)


def save_offer(
    found: Offer,
    folder: StrPath,
    warnings: tuple[str, ...] = (),
    feeder: FeederFindings | None = None,
) -> list[Path]:
    """Write an offer's tables, figures and report, as ``esbm-grid offer --out`` does.

    Parameters
    ----------
    found : Offer
        From `esbm_grid.offer`. If it has no schedule, the devices' tables show its largest
        one-hour shed.
    folder : path
        A failure leaves an earlier offer there whole.
    warnings : tuple of str
        Messages to keep in the report.
    feeder : FeederFindings, optional
        What ``--feeder`` found.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import tempfile
    >>> from esbm_grid import example_fleet, offer
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_offer(offer(example_fleet(), batteries=1), folder)[-1].name
    'offer.json'
    """
    _bank_of(found)
    require_offer_writable(folder)
    return write_folder(folder, INDEX, partial(_write, found, warnings, feeder))


def _bank_of(found: Offer) -> Bank:
    if not isinstance(found.bank, Bank):
        raise InputError(
            "a folder shows each device, which an announcement does not. Offer a bank."
        )
    return found.bank


def _write(
    found: Offer, warnings: tuple[str, ...], feeder: FeederFindings | None, draft: Path
) -> dict[str, Any]:
    bank = _bank_of(found)
    schedule = _schedule(found)
    devices = bank.follow(schedule) if found.schedule_mw is None else found.devices
    when = pd.DataFrame({"step": np.arange(len(schedule))})
    if isinstance(schedule.index, pd.DatetimeIndex):
        when["time"] = schedule.index.astype(str)
    series = {
        "baseline_mw": np.atleast_1d(bank.baseline_mw)[: len(schedule)].squeeze(),
        "instructed_mw": devices.instructed_mw,
        "buy_back_mw": devices.instructed_mw - schedule.sum(axis=1).to_numpy(),
        "price_per_mwh": found.prices,
        "load_mw": found.load_mw,
        **{f"battery_{k}_mw": schedule[k].to_numpy() for k in schedule},
    }
    tables = {
        "held": found.held,
        "schedule": when.assign(**{name: v for name, v in series.items() if v is not None}),
        "bills": None if found.bills is None else found.bills.reset_index(),
        "voltages": feeder and feeder.profile,
    }
    for name, table in tables.items():
        if table is not None:
            (draft / f"{name}.csv").write_text(csv_text(table), encoding="utf-8", newline="")
    _write_rows(draft / "power_kw.csv", when, bank.fleet.ids, devices.power_kw)
    _write_rows(draft / "temperature_c.csv", when, bank.fleet.ids, devices.temperature_c)
    if found.plan_kw is not None:
        _write_rows(draft / "plan_kw.csv", when, bank.fleet.ids, found.plan.power_kw)
    if feeder and feeder.relief and feeder.relief.schedule.u_kw.any():
        relief_kw = feeder.relief.schedule.power_kw
        steps = pd.DataFrame({"step": np.arange(len(relief_kw))})
        _write_rows(draft / "relief_kw.csv", steps, bank.fleet.ids, relief_kw)
    if bank.share.size <= _SAVED_CELLS:
        save(bank, draft / "bank.json")
    images = saved(drawn(_drawings(found, feeder)), draft)
    (draft / "report.html").write_text(_report(found, warnings, images, feeder), encoding="utf-8")
    return offer_summary(found, warnings, held=False, feeder=feeder)


def _schedule(found: Offer) -> pd.DataFrame:
    if found.schedule_mw is not None:
        return found.schedule_mw
    sheds = found.held.query("direction == 'shed' and duration_h == 1 and not prepared")
    sheds = sheds[sheds.held_mw.notna()]
    if not len(sheds):
        return pd.DataFrame(np.zeros((1, len(found.bank))))
    return held_schedule(found.bank, 1, start=int(sheds.step[sheds.held_mw.idxmax()]))


def _write_rows(path: Path, when: pd.DataFrame, ids: Any, values: Floats) -> None:
    """One line a step and one column a row. Written line by line, as a year is large."""
    line = ",".join(["%s"] * when.shape[1] + ["%.6g"] * len(ids)) + "\n"
    header = csv_text(pd.DataFrame(columns=[*when.columns, *map(str, ids)]))
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(header)
        for labels, row in zip(when.itertuples(index=False), values, strict=True):
            stream.write(line % (*labels, *row.tolist()))


def _drawings(found: Offer, feeder: FeederFindings | None) -> Iterator[Drawing]:
    if feeder is not None:
        caption = "The voltage along the feeder, when instructions can load it most."
        yield "voltages", caption, partial(plots.plot_voltages, feeder.profile)
    if found.held.hour.max() < _CURVES_HOURS:
        for stem, prepared in (("shed", False), ("shed-with-notice", True)):
            caption = f"What can be shed {'with notice' if prepared else 'from rest'}."
            yield stem, caption, partial(plots.plot_held, found, "shed", prepared)
    if found.schedule_mw is not None:
        yield (
            "schedule",
            "The schedule. Of a long period, the days around its peak.",
            partial(plots.plot_schedule, found),
        )
    yield from limit_drawings(_bank_of(found), "the fleet")


def _report(
    found: Offer,
    warnings: tuple[str, ...],
    images: list[tuple[str, bytes]],
    feeder: FeederFindings | None,
) -> str:
    bank = _bank_of(found)
    tables = bill_table(found) | held_tables(found)
    if (causes := limit_table(found)) is not None:
        tables["What limits an hour's event from rest"] = causes
    assumed = "That holds for devices with the fleet table's parameters"
    assumed += "." if bank.switching else ", which can draw any power up to their rating."
    return page.document(
        "What the fleet can offer",
        [
            "<h2>What was read</h2>" + page.bullets(found.inputs) if found.inputs else "",
            f'<p class="aside">{described(found)} {escape(repr(bank))}.</p>',
            *(f"<p><b>{escape(line)}</b></p>" for line in worth(found)),
            f"<p>{escape(str(bank.certificate))} {assumed}</p>",
            "<h2>The feeder</h2>" + page.bullets(feeder.sentences) if feeder else "",
            page.warnings(warnings),
            page.figures(images),
            *(f"<h2>{escape(title)}</h2>{page.table(table)}" for title, table in tables.items()),
            f"<h2>Terms</h2>{page.terms(TERMS)}",
        ],
    )
