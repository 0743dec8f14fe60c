"""On/off devices: what a tested bank offers and delivers, and the cost of driving and fitting."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import esbm_grid as eg
from esbm_grid.banks.trials import CHANCES
from esbm_grid.delivery.simulation import SimulatedDevices
from esbm_grid.model.states import bang_bang

from .measure import Row, seconds, timed

LOCKS = eg.Switching(min_on_minutes=5, min_off_minutes=5, tick_seconds=60)


def _day(bank, chance, seed):
    """The share undelivered, and the devices afterwards."""
    locks = bank.switching or LOCKS
    devices = SimulatedDevices(bank.fleet, locks, 10, None, 0.1, seed)
    driver = bank.driver(locks)
    asked = bang_bang(bank.batteries, 10, 144, chance, seed)
    drawn = np.array([devices.step(partial(driver.tick, each)).sum() / 1e3 for each in asked])
    return np.abs(drawn - bank.baseline_mw - asked[:, 0]).sum() / np.abs(asked).sum(), devices


def delivery():
    """The seeds are not those of the bank's own trials."""
    fleet = eg.sample_fleet(3000, seed=11)
    whole, bank = eg.causal_bank(fleet), eg.causal_bank(fleet, switching=LOCKS, parameter_error=0.1)
    shares, driven = zip(*(_day(bank, chance, 500) for chance in CHANCES), strict=True)
    unsized = max(_day(whole, chance, 500)[0] for chance in CHANCES)
    _, power, energy = np.divide(bank.batteries[0].means(), whole.batteries[0].means())
    yield Row(
        "Undelivered by 3,000 on/off devices", f"{max(shares):.2%}",
        f"the continuous bank: {unsized:.0%}",
        f"at {energy:.0%} of its C and {power:.0%} of its n₋", "1% at 65% and 80%",
        max(shares) <= 0.01 and energy >= 0.65 and power >= 0.8,
    )  # fmt: skip
    twin = SimulatedDevices(fleet, LOCKS, 10, None, 0.1, 500)
    for _ in range(144):
        twin.step()
    outside, starts = (
        max(getattr(each, name) for each in driven) for name in ("outside_band_ch", "starts_a_day")
    )
    yield Row(
        "Their °C·h outside the band, a device and day", f"{outside:.3f}",
        f"thermostats: {twin.outside_band_ch:.3f}", "", "no more", outside <= twin.outside_band_ch,
    )  # fmt: skip
    yield Row("Their starts a day", f"{starts:.0f}", f"thermostats: {twin.starts_a_day:.0f}")
    for ticks in (1, 2):
        locks = replace(LOCKS, delay_ticks=ticks)
        late = eg.causal_bank(fleet, switching=locks, parameter_error=0.1)
        worst = max(_day(late, chance, 500)[0] for chance in CHANCES)
        _, power, energy = np.divide(late.batteries[0].means(), whole.batteries[0].means())
        size = f"at {energy:.0%} of its C and {power:.0%} of its n₋"
        yield Row(f"The same, {ticks} tick(s) late", f"{worst:.2%}", "", size, "1%", worst <= 0.01)


def _tick_s(size):
    fleet, times = eg.sample_fleet(size), []
    driver = eg.causal_bank(fleet).driver(LOCKS)

    def command(reading):
        took, on = timed(lambda: driver.tick(size / 2000, reading))
        times.append(took)
        return on

    devices = SimulatedDevices(fleet, LOCKS, 10)
    for _ in range(4):
        devices.step(command)
    return float(np.median(times))


def _fit_s(houses):
    """From a CSV file. Also the share of houses whose R·COP and C/COP are both within 5%."""
    fleet = eg.sample_fleet(houses, seed=4)
    logs = eg.simulate_logs(fleet, eg.read_weather("greensboro", 5, "07-08", days=7))
    with tempfile.TemporaryDirectory() as folder:
        logs.round(3).to_csv(Path(folder) / "logs.csv", index=False)
        del logs
        took, found = timed(lambda: eg.fit_fleet(Path(folder) / "logs.csv").fleet)
    rows = found.ids.astype(int)
    errors = np.array([found.r_th / fleet.r_th[rows], found.c_th / fleet.c_th[rows]]) - 1
    return took, (np.abs(errors) < 0.05).all(axis=0).sum() / houses


def speed(ecobee=None):
    small_s, large_s = _tick_s(10**4), _tick_s(10**5)
    yield Row(
        "A tick for 100,000 devices", seconds(large_s), f"10,000: {seconds(small_s)}",
        f"{large_s / small_s:.1f}× the time", "30 ms", large_s <= 0.03,
    )  # fmt: skip
    (small_s, _), (large_s, right) = _fit_s(100), _fit_s(1000)
    yield Row(
        "Fitting 1,000 houses, a week at five minutes", seconds(large_s),
        f"100: {seconds(small_s)}",
        f"{large_s / small_s:.1f}× the time", "60 s", large_s <= 60,
    )  # fmt: skip
    yield Row("Those with R·COP and C/COP within 5%", f"{right:.1%}", "", "", "90%", right >= 0.9)
    if ecobee:
        (house,) = eg.fit_fleet(ecobee, rating_kw=3).table.itertuples()
        yield Row(
            "A real house, error an hour ahead", f"{house.error_c:.3f} °C",
            f"no change: {house.no_change_c:.3f} °C", "", "0.25 °C", house.error_c <= 0.25,
        )  # fmt: skip
