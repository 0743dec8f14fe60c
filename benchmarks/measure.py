"""Timing, and the form in which every benchmark reports."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Row:
    """One line of the table. `met` is None where there is no target, or it was not measured."""

    work: str
    ours: str
    beside: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = {None: "", True: ": met", False: ": **missed**"}[self.met]
        cells = (self.work, self.ours, self.beside, self.result, self.target + verdict)
        return f"| {' | '.join(cells)} |"


def timed(function, repeats=1):
    """The least time of `repeats` calls in seconds, and the last answer."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        answer = function()
        best = min(best, time.perf_counter() - start)
    return best, answer


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 0.1 else f"{value:.3g} s"


def faster(work, ours_s, peer, peer_s, target=None):
    ratio = peer_s / ours_s
    goal = (f"{target}×", ratio >= target) if target else ()
    return Row(work, seconds(ours_s), f"{peer}: {seconds(peer_s)}", f"{ratio:,.1f}× faster", *goal)


def agree(what, ours, theirs, tolerance):
    """A speed means nothing if the answers differ, so that stops the run."""
    print(f"  {what}: {ours:.9g} and {theirs:.9g}", file=sys.stderr)
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} differs by more than {tolerance:g}")


def peak_megabytes():
    """This process's own peak. On Linux, `getrusage` would count its parent's too."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(function, *arguments):
    """The answer of a function of this package, run where its peak memory is its own."""
    code = (
        f"import json, {function.__module__} as m; "
        f"print(json.dumps(m.{function.__name__}(*{arguments!r})))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])
