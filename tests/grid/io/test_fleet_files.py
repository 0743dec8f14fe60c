import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import esbm_grid as eg
from esbm_grid.base import ceilings
from helpers import REFERENCE, reference_fleet, reference_limits


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


def shouted(text):
    header, rest = text.split("\n", 1)
    return (
        re.sub(r"[a-z_]{2,}", lambda m: f" {m[0].upper().replace('_', ' ')} ", header) + "\n" + rest
    )


FORMS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "semicolons": lambda t: decimal_commas(t).encode(),
    "sep line": lambda t: ("sep=;\n" + decimal_commas(t)).encode(),
    "quoted decimal commas": lambda t: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', t).encode(),
    "headers": lambda t: shouted(t).encode(),
    "titles": lambda t: (
        "Survey, 2026; draft\n\n,,\n" + t.replace("\n", "\n\n") + ",,,\n"
    ).encode(),
    "comments": lambda t: ("# made by us\n" + t + "# the end, at last\n").encode(),
    "trailing commas": lambda t: t.replace("\n", ",,\n").encode(),
    "unicode minus": lambda t: t.replace(",-", ",−").encode(),
    "thousands": lambda t: t.replace(",1000,", ',"1,000",').encode(),
}


def same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_dtype=False)


READERS = [("feeder", eg.read_fleet), ("feeder-limits", eg.read_limits)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "read"), READERS)
def test_files_as_people_save_them(name, read, form, tmp_path):
    clean = REFERENCE / f"{name}.csv"
    (tmp_path / "saved.csv").write_bytes(FORMS[form](clean.read_text()))
    same(read(tmp_path / "saved.csv"), read(clean))


@pytest.mark.parametrize(("name", "read"), READERS)
def test_workbooks_and_frames(name, read, tmp_path):
    frame, book = pd.read_csv(REFERENCE / f"{name}.csv"), openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("data")
    for row in [
        ["A title"],
        [],
        [None, *frame.columns],
        *([None, *r] for r in frame.to_numpy().tolist()),
    ]:
        page.append(row)
    book.save(tmp_path / "book.xlsx")
    same(read(tmp_path / "book.xlsx"), read(REFERENCE / f"{name}.csv"))
    same(read(frame.set_index(frame.columns[0])), read(REFERENCE / f"{name}.csv"))
    book.copy_worksheet(page)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(eg.InputError, match="Name the sheet"):
        read(tmp_path / "book.xlsx")
    same(read(tmp_path / "book.xlsx", sheet="data"), read(frame))


def edited(tmp_path, *changes, encoding="utf-8"):
    text = (REFERENCE / "four-arrays.csv").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text = text.replace(old, new)
    (tmp_path / "fleet.csv").write_text(text, encoding=encoding)
    return tmp_path / "fleet.csv"


def test_code_pages(tmp_path):
    with pytest.warns(eg.DataWarning, match="row 2.*Windows-1252"):
        assert eg.read_fleet(edited(tmp_path, "A,", "Büro,", encoding="cp1252")).ids[0] == "Büro"
    path = edited(tmp_path, "A,", "Дом,", encoding="cp1251")
    assert eg.read_fleet(path, encoding="cp1251").ids[0] == "Дом"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.8116", "", "row 3, column 'r_th': is empty"),
        ("1.8116", "-2", "row 3, column 'r_th': -2 is impossible"),
        ("1.8116", "nan", "row 3, column 'r_th': 'nan' is not a number"),
        ("1.8116", "1e999", "row 3, column 'r_th'"),
        ("1.8116", "1e-300", "row 3, column 'r_th'.*physical range"),
        ("3.3301", "3.3 kW", "row 3, column 'p_rated_kw'.*without a unit"),
        ("1.8116", "1,8116", "row 3: 12 cells under 11 headers"),
        ("2000,6,cooling", "2000,6,coolng", "row 3, column 'mode'.*Did you mean 'cooling'"),
        ("2000,6", "2000,", "row 3, column 'bus': is empty"),
        ("half_band_c", "halfband", "Did you mean 'half_band_c'"),
        ("count", "cuont", "Did you mean 'count'"),
        ("cop", "eer", "column 'cop' is missing"),
        ("id", "COP", "column 'cop' stands twice"),
    ],
)
def test_bad_tables_name_the_place_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(eg.InputError, match=f"fleet.csv.*{message}"):
        eg.read_fleet(edited(tmp_path, old, new))


def test_all_problems_are_reported_at_once(tmp_path):
    with pytest.raises(eg.InputError) as raised:
        eg.read_fleet(
            edited(tmp_path, "1.8116", "x", "0.7596", "0", "4000,6,cooling", "4000,6,off")
        )
    assert len(raised.value.problems) == 3


def test_a_number_that_could_be_read_two_ways_is_not_guessed(tmp_path):
    (tmp_path / "l.csv").write_text("line;f_min_mw;f_max_mw;6\nsupply;0;1.234;1\n")
    with pytest.raises(eg.InputError, match=r"row 2, column 'f_max_mw'.*1\.234 or 1234"):
        eg.read_limits(tmp_path / "l.csv")


@pytest.mark.parametrize(
    "content", [b"", b"\n\n", b"r_th,c_th\n", b"\x89PNG\0\0\xff" * 9, b"PK\x03\x04x", b"1,2\n3,4\n"]
)
def test_files_that_are_not_tables(tmp_path, content):
    (tmp_path / "odd.csv").write_bytes(content)
    for read in (eg.read_fleet, eg.read_limits, eg.read_series, eg.load):
        with pytest.raises(eg.InputError, match=r"odd\.csv"):
            read(tmp_path / "odd.csv")


@pytest.mark.filterwarnings("ignore:.*saturated")
@pytest.mark.parametrize(
    ("old", "new", "unit"), [("3.3301", "3330.1", "W"), (",32\n", ",90\n", "°F")]
)
def test_implausible_units_get_a_warning(tmp_path, old, new, unit):
    with pytest.warns(eg.DataWarning, match=f"looks like {unit}"):
        eg.read_fleet(edited(tmp_path, old, new))


def test_input_past_a_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(ceilings.FILE_BYTES + 1)
    (tmp_path / "long.csv").write_text("1\n" * (ceilings.TABLE_ROWS + 100))
    for name, limit in (("huge.csv", "250 MB"), ("long.csv", "2,000,000 rows")):
        with pytest.raises(eg.InputError, match=limit):
            eg.read_fleet(tmp_path / name)


def test_limits_need_every_bus_of_the_fleet():
    with pytest.raises(
        eg.InputError, match=r"limit-active\.csv: no factors for the fleet's bus a, b, c"
    ):
        eg.esbm(reference_fleet("feeder"), limits=reference_limits("limit-active"))


def test_batteries_and_banks_survive_a_file(tmp_path):
    fleet, table = reference_fleet("feeder"), reference_limits("feeder-limits").to_frame()
    limits = eg.read_limits(table.assign(f_min_mw=-np.inf))
    battery = eg.esbm(fleet, horizon=2, limits=limits)
    bank = eg.causal_bank(fleet, 3, limits=limits)
    eg.save(battery, tmp_path / "battery.json")
    eg.save(bank, tmp_path / "bank.json")
    loaded = eg.load(tmp_path / "bank.json")
    assert eg.load(tmp_path / "battery.json") == battery
    assert (loaded.batteries, loaded.fleet.fingerprint()) == (bank.batteries, fleet.fingerprint())
    same(loaded.limits, limits)
    assert np.array_equal(loaded.controller().step([0.1] * 3), bank.controller().step([0.1] * 3))


def test_edited_and_newer_battery_files_are_refused(tmp_path):
    path = tmp_path / "battery.json"
    eg.save(eg.esbm(reference_fleet("feeder")), path)
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"format": 99}))
    with pytest.raises(eg.InputError, match="Upgrade"):
        eg.load(path)
    content["battery"]["capacity_mwh"] *= 2
    path.write_text(json.dumps(content))
    with pytest.raises(eg.InputError, match="voids its certificate"):
        eg.load(path)


@pytest.mark.parametrize("label", ["Total", "Gesamt"])
def test_a_closing_row_of_sums_is_not_taken_for_devices(label):
    frame = pd.read_csv(REFERENCE / "four-arrays.csv").drop(columns=["bus", "mode"])
    frame.loc[4] = frame.sum(numeric_only=True)
    frame.loc[4, "id"] = label
    with pytest.warns(eg.DataWarning, match="row 4: is a total"):
        assert eg.read_fleet(frame).count.sum() == 10_000


def test_remarks_beside_limits_are_not_a_bus():
    frame = pd.read_csv(REFERENCE / "feeder-limits.csv").assign(Remarks=["checked", None, "ok"])
    frame.loc[1, "line"] = None
    with pytest.warns(eg.DataWarning, match="Remarks are not used"):
        limits = eg.read_limits(frame)
    assert (limits.buses, limits.lines) == (("a", "b", "c"), ("head", "row 1", "tie"))


def test_a_schedule_is_one_however_its_name_is_typed():
    table = pd.DataFrame(
        {"schedule": ["Shop", "shop."], "hour": [8, 18], "gain_kw": [2, 0], "Remarks": "new"}
    )
    with pytest.warns(eg.DataWarning, match="Remarks"):
        assert eg.read_schedules(table) == {"Shop": eg.DailySchedule([8, 18], gain_kw=[2, 0])}
    with pytest.raises(eg.InputError, match="'gain_w' is not known"):
        eg.read_schedules(table.assign(gain_w=5))
