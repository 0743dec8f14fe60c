"""Searches for the fitted constants of the weather design: python -m benchmarks.weather_constants.

The score is the mean share of the saving that banks of 1 and 16 capture on `diverse-300`, over the
fitting days. Each constant in turn takes the best of its candidates, until none moves. Other days
judge the result, and take no part in the search.
"""

import argparse
from dataclasses import asdict, replace
from functools import cache

import numpy as np

import esbm_grid as eg
from esbm_grid.banks.bank import DEFAULT_WEIGHTS
from esbm_grid.banks.design import weather_bank
from esbm_grid.design.weather.constants import FITTED, DesignConstants
from esbm_grid.market.arbitrage import rows_alone
from esbm_grid.market.scheduling import best_schedule
from esbm_grid.model.forecast import Forecast
from esbm_grid.model.weather import as_weather

from .weather import BENCHMARK_DAYS, OTHER_DAYS, best_saving, prices_of_a_day

FITTING_DAYS = (*BENCHMARK_DAYS, "06-24", "07-02", "08-12", "08-28")
BANK_SIZES = (1, 16)
LEAST_GAIN = 0.001  # of the score; a smaller one is the noise of a few days
CANDIDATES = {
    "cut_exponent": (0.3, 0.45, 0.6, 0.8),
    "add_exponent": (0.05, 0.1, 0.2, 0.4),
    "storing_worth": (0.15, 0.3, 0.6, 1.0),
    "ample_ramp_per_h": (1.5, 3.0, 6.0),
    "ramp_smoothing_h": (1 / 12, 1 / 6, 1 / 2),
    "top_smoothing_h": (2 / 3, 4 / 3, 8 / 3),
    "sharpness": (50, 200, 800),
    "retreat_share": (0.2, 0.4, 0.8),
    "descent_share": (0.5, 0.8, 1.0),
    "least_ramp_share": (0.1, 0.3, 0.6),
    "write_off_loading": (0.7, 0.9, 1.0),
}
FLEET = eg.example_fleet("diverse-300")
PRICES = prices_of_a_day()


@cache
def day_and_yardstick(day):
    weather = as_weather(eg.read_weather("greensboro", 10, day), 10)
    return Forecast(weather), best_saving(rows_alone(FLEET, 10, 144, weather), PRICES)


@cache
def score(constants, days=FITTING_DAYS):
    shares = []
    for day in days:
        forecast, every_row = day_and_yardstick(day)
        for size in BANK_SIZES:
            bank = weather_bank(FLEET, size, forecast, None, DEFAULT_WEIGHTS, constants)
            shares.append(best_schedule(bank, PRICES).saving(PRICES) / every_row)
    return float(np.mean(shares))


def search(constants):
    while True:
        at_the_start = constants
        for name, values in CANDIDATES.items():
            best = max((replace(constants, **{name: value}) for value in values), key=score)
            if score(best) > score(constants) + LEAST_GAIN:
                constants = best
        if constants == at_the_start:
            return constants


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--afresh", action="store_true", help="start from each first candidate")
    first = DesignConstants(**{name: values[0] for name, values in CANDIDATES.items()})
    found = search(first if parser.parse_args().afresh else FITTED)

    print("| | In use | Found |\n|---|---|---|")
    for name, value in asdict(FITTED).items():
        print(f"| {name} | {value:.3g} | {getattr(found, name):.3g} |")
    for title, days in (("fitting days", FITTING_DAYS), ("other days", OTHER_DAYS)):
        print(f"| Share on the {title} | {score(FITTED, days):.1%} | {score(found, days):.1%} |")


if __name__ == "__main__":
    main()
