"""Steps OCHRE's houses or tanks for `benchmarks.ochre_devices`, in OCHRE's own environment.

Each line that comes in is a JSON list of a method of `Devices` and its arguments.
"""

import contextlib
import datetime as dt
import json
import runpy
import sys


class Devices:
    def __init__(self, models):
        self._models = runpy.run_path(models)

    def tanks(self, seeds, start, days):
        self._all = [
            self._models["Tank"](seed, dt.datetime.fromisoformat(start), days) for seed in seeds
        ]
        self._columns = (2, 3, None)
        return [{"setpoint_c": float(tank.setpoint_c), "litres": tank.litres} for tank in self._all]

    def heat_pumps(self, seeds, start, days):
        began = dt.datetime.fromisoformat(start)
        self._all = [self._models["House"](seed, True, began, days) for seed in seeds]
        self._columns = (0, 1, 2)

    def weather(self, start, days):
        """What the houses see in each minute: °C, and W/m² of sun."""
        seen = self._models["weather"](
            self._models["DENVER"], dt.datetime.fromisoformat(start), days
        )
        return [seen[name].tolist() for name in ("outdoor_c", "ghi_w_m2")]

    def step(self, commands):
        """Each device's °C before the minute, and its kW and backup kW in it."""
        rows = [device.step(on) for device, on in zip(self._all, commands, strict=True)]
        return [[0.0 if at is None else float(row[at]) for row in rows] for at in self._columns]

    def temperatures(self):
        return [
            float(each.zone.temperature if hasattr(each, "zone") else each.temperatures()[2])
            for each in self._all
        ]

    def mark(self):
        self._marked = self._all

    def from_the_mark(self, minutes):
        self._all = [device.branch(minutes + 1) for device in self._marked]


if __name__ == "__main__":
    answers = sys.stdout
    with contextlib.redirect_stdout(None):  # OCHRE prints a warning in most steps
        devices = Devices(sys.argv[1])
        for line in sys.stdin:
            method, *arguments = json.loads(line)
            print(json.dumps(getattr(devices, method)(*arguments)), file=answers, flush=True)
