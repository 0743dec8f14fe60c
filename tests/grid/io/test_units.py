"""The units that headers name."""

import numpy as np
import pytest

from esbm_grid.io import units


@pytest.mark.parametrize(
    ("read", "header", "factor"),
    [
        (units.price_unit, "Central zone ($/kWh)", 1000),
        (units.price_unit, "Recent price, EUR per MWh", 1),
        (units.price_unit, "Zone C ($/kWh)", 1000),
        (units.price_unit, "c€/kWh", 10),
        (units.price_unit, "centsPerKWh", 10),
        (units.price_unit, "Arbeitspreis ct/kWh", 10),
        (units.price_unit, "percent", None),
        (units.power_unit, "loadKW", 1e-3),
        (units.power_unit, "Load [GW]", 1e3),
        (units.power_unit, "W Texas load", None),
        (units.power_unit, "Mwanza", None),
        (units.sun_unit, "ssrd (J m**-2)", 1 / 3600),
        (units.sun_unit, "Globalstrahlung J/cm²", 1e4 / 3600),
        (units.sun_unit, "ghi_w_m2", 1),
        (units.temperature_unit, "Fort Worth temp", None),
        (units.temperature_unit, "TMPF", 5 / 9),
        (units.temperature_unit, "Temp (°F) at 2 m", 5 / 9),
    ],
)
def test_units_are_whole_words(read, header, factor):
    found = read(header)
    assert found is None if factor is None else np.isclose(found.factor, factor)
