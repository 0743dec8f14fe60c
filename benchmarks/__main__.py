"""Runs the benchmarks, and prints one Markdown table."""

import argparse
import os
import platform
from pathlib import Path

from esbm_dispatch.output.provenance import versions

from . import (
    banks,
    certificates,
    commands,
    feeders,
    hosts,
    houses,
    peers,
    release,
    rolling,
    rts,
    switching,
    weather,
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="which benchmarks to run (default: all)")
    parser.add_argument("--pyflexad", type=Path, help="the Python of an environment with PyFlexAD")
    parser.add_argument("--series", type=Path, help="RTS-GMLC 2020: time, wind_mw, load_mw")
    parser.add_argument("--pglib-118", type=Path, help="pglib_opf_case118_ieee.m")
    parser.add_argument("--phoenix", type=Path, help="the TMY3 year of Phoenix, as EPW")
    parser.add_argument("--ecobee", type=Path, help="one house, as ecobee exports it")
    parser.add_argument("--rts", type=Path, help="a folder with RTS_Data and plexos in it")
    parser.add_argument("--rts-plot", type=Path, help="where to draw RTS-GMLC's twelve days")
    parser.add_argument("--release", default="2a4bd42", help="the commit to compare speed with")
    parser.add_argument("--plot", type=Path, help="where to draw time against fleet size")
    given = parser.parse_args()
    suite = {
        "day": peers.day,
        "networks": lambda: rolling.networks(given.pglib_118),
        "budget": lambda: rolling.budget(given.pglib_118),
        "reserves": rolling.reserves,
        "store": rolling.rolling_store,
        "year": rolling.year,
        "release": lambda: release.speed(given.release),
        "advance": hosts.advance,
        "rts": lambda: rts.checks(given.rts),
        "rts-year": lambda: rts.twelve_days(given.rts, given.phoenix, given.rts_plot),
        "summer": weather.summer,
        "mu": certificates.mu,
        "bracket": certificates.bracket,
        "pyflexad": lambda: banks.pyflexad(given.pyflexad),
        "million": banks.million,
        "share": lambda: banks.share(given.series),
        "feeder": banks.feeder,
        "voltages": feeders.voltages,
        "congestion": feeders.congestion,
        "weak-spots": weather.weak_spots,
        "weather-share": lambda: weather.share(given.phoenix),
        "weather-speed": weather.scaling,
        "offer": weather.offer,
        "switching": switching.delivery,
        "driving": lambda: switching.speed(given.ecobee),
        "houses": houses.unseen_seeds,
        "startup": commands.startup,
        "sweep": commands.sweep,
    }
    if unknown := set(given.names) - set(suite):
        parser.error(f"unknown: {', '.join(unknown)}. Choose from: {', '.join(suite)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, {versions()}\n")
    print("| Work | Ours | Beside | Result | Target |\n|---|---|---|---|---|", flush=True)
    for name in given.names or suite:
        for row in suite[name]():
            print(row, flush=True)
    if given.plot:
        banks.scaling_plot(given.plot)


if __name__ == "__main__":
    main()
