"""One case over a grid of settings, in parallel, with finished points kept on disk."""

from __future__ import annotations

import itertools
import json
import math
import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esbm_grid import DataWarning, EsbmError, InputError
from esbm_grid.base import ceilings
from esbm_grid.base.columns import COLUMNS
from esbm_grid.base.errors import Problems, require_choice, require_count, warn
from esbm_grid.base.parallel import local_processes, local_workers
from esbm_grid.io.files import StrPath, read_json, write_atomically

from ..casefile.kinds import known_kinds
from ..casefile.models import Model, installed_fingerprint, installed_kinds
from ..casefile.reading import (
    input_hashes,
    load_case,
    portable,
    require_independent,
    with_overrides,
)
from ..casefile.schema import Case
from ..output.provenance import digest, versions

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
TABLE = "sweep.csv"
Outcome = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Point:
    """One combination of settings. `key` changes with anything that could change its answer."""

    settings: dict[str, Any]
    case: Case
    models: tuple[str | Model, ...]
    hashes: dict[str, str]
    key: str


def sweep(
    case: StrPath | Case,
    axes: Mapping[str, Sequence[Any]],
    out: StrPath,
    *,
    models: Sequence[str | Model] = (),
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    reference: str | None = None,
    formats: Sequence[str] = ("png",),
    measure: str | None = None,
) -> pd.DataFrame:
    """Run a case at every combination of some settings, in parallel. Run it again to resume.

    Parameters
    ----------
    case : str, path or Case
        A shipped case's name, a TOML file, or a loaded case.
    axes : dict
        Dotted keys, each with its list of values. Days and seeds are repeats, and every other key
        is a parameter.
    out : path
        The folder for ``sweep.csv``, ``summary.csv`` and ``report.html``. Points stored there are
        not run again; failed ones are.
    models : list
        Only these models, as in `run_case`. By default, all.
    workers : int, optional
        Local processes. By default, one a core.
    executor : Executor, optional
        Runs the points instead, such as one from `dask_executor`.
    progress : function, optional
        Called with the points done and the points in all.
    reference : str, optional
        The model that the summary compares the others with. By default, the first.
    formats : list of str
        Of the figures: png, svg or pdf.
    measure : str, optional
        The column of the results to draw and tabulate. By default η_w, or the cost without wind.

    Returns
    -------
    DataFrame
        One row for each point and model. A failed point has one row, with its `error`.

    Examples
    --------
    >>> import tempfile
    >>> axes = {"uncertainty.sigma_mw": [0, 55], "time.steps": [3]}
    >>> with tempfile.TemporaryDirectory() as out, ThreadPoolExecutor(1) as here:
    ...     len(sweep("letter", axes, out, models=["SBM"], executor=here))
    2
    """
    from ..output.comparing import FILES, OWN_FIGURE

    if workers is not None:
        require_count("workers", workers)
    for kind in formats:
        require_choice("the figure format", kind, ("png", "svg", "pdf"))
    if measure is not None:
        require_choice("measure", measure, COLUMNS)
    loaded = case if isinstance(case, Case) else load_case(case)
    points = _points(loaded, axes, tuple(models))
    if reference is not None:
        names = [each if isinstance(each, str) else each.name for each in models]
        names = names or [model.name for model in loaded.models]
        require_choice("the reference model", reference, names or [reference])
    store = Path(out) / "points"
    for file in () if store.is_dir() else sorted(Path(out).glob("*")):
        if file.name in (TABLE, *FILES) or OWN_FIGURE.fullmatch(file.name):
            raise InputError(f"{file}: no sweep wrote this file. Choose another folder.")
    try:
        store.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    unique = {point.key: point for point in points}
    outcomes = {key: kept for key in unique if (kept := _stored(store, key)) is not None}

    def record(point: Point, outcome: Outcome) -> None:
        outcomes[point.key] = outcome
        if "error" not in outcome:
            content = {"format": FORMAT, "key": point.key, **outcome}
            write_atomically(store / f"{point.key}.json", json.dumps(content))
        if progress:
            progress(len(outcomes), len(unique))

    if progress:
        progress(len(outcomes), len(unique))
    pending = [point for key, point in unique.items() if key not in outcomes]
    if executor is None:
        _run_locally(pending, workers or local_workers(), record)
    else:
        for point in _run(pending, executor, record, own=False):
            record(point, {"error": "the executor broke down before this point was done."})
    return _written(points, outcomes, Path(out), loaded.name, reference, formats, measure)


def _points(
    case: Case, axes: Mapping[str, Sequence[Any]], models: tuple[str | Model, ...]
) -> list[Point]:
    if not axes or not all(map(len, axes.values())):
        raise InputError("there is nothing to sweep. Give at least one setting, with its values.")
    require_independent(case, list(axes))
    values = [list({str(v): v for v in _plain(each)}.values()) for each in axes.values()]
    require_count("the number of points", math.prod(map(len, values)), ceilings.SWEEP_POINTS)
    names = [model.name for model in case.models]
    for each in models if names else ():
        if not isinstance(each, Model):
            require_choice("model", each, dict.fromkeys([*names, *known_kinds()]))
    identities = [each.fingerprint() if isinstance(each, Model) else each for each in models]
    if set(identities) <= set(names):  # which then run in the case's order
        identities.sort()
    problems = Problems()
    points = []
    software = versions()
    known: dict[str, str] = {}
    plug_ins = cache(installed_fingerprint)
    for combination in itertools.product(*values):
        settings = dict(zip(axes, combination, strict=True))
        with problems.collect():
            varied = with_overrides(case, settings)
            hashes = input_hashes(varied, known)
            kinds = {model.kind for model in varied.models} | set(identities)
            plugged_in = [plug_ins(kind) for kind in sorted(kinds & installed_kinds().keys())]
            key = digest([portable(varied), identities, hashes, software, plugged_in])
            points.append(Point(settings, varied, models, hashes, key))
    problems.raise_any()
    return points


def _plain(values: Sequence[Any]) -> list[Any]:
    """Python's own numbers in place of numpy's."""
    return [value.tolist() if hasattr(value, "tolist") else value for value in values]


def _label(value: Any) -> Any:
    """A list or a table as text, so that it fits in one cell."""
    is_nested = isinstance(value, list | tuple | Mapping)
    return json.dumps(value, default=str, ensure_ascii=False) if is_nested else value


def _stored(store: Path, key: str) -> Outcome | None:
    """A finished point, unless its file is absent or damaged."""
    try:
        content = read_json(store / f"{key}.json")
    except InputError:
        return None
    sound = content.get("format") == FORMAT and content.get("key") == key and "summary" in content
    return content if sound else None


def run_point(point: Point) -> Outcome:
    """What a worker does. The grid of Table II runs inside it, not on further processes."""
    from .study import run_case

    # The parent process repeats a worker's warnings, once each.
    if multiprocessing.parent_process() is not None:
        warnings.filterwarnings("ignore", category=DataWarning)
    try:
        with ThreadPoolExecutor(1) as inline:
            summary = run_case(point.case, models=point.models, executor=inline).summary
        if (
            input_hashes(point.case) != point.hashes
            or not point.hashes.items() <= summary["inputs"].items()
        ):
            return {"error": "an input file changed while the sweep ran. Run the sweep again."}
    except EsbmError as error:
        return {"error": str(error)}
    return {"summary": summary, "warnings": summary["warnings"]}


def _run_packed(packed: bytes) -> Outcome:
    """A worker that fails to unpack its task dies, so the task unpacks its point itself."""
    try:
        point = pickle.loads(packed)
    except Exception as error:  # whatever importing a user's module raises
        return {
            "error": f"a worker cannot load the model ({type(error).__name__}: {error}). Install "
            "its module on every worker, or define it in the script that sweeps."
        }
    return run_point(point)


def _submitted(executor: Executor, point: Point) -> Future[Outcome]:
    has_own_models = any(isinstance(model, Model) for model in point.models)
    if isinstance(executor, ThreadPoolExecutor) or not has_own_models:
        return executor.submit(run_point, point)
    import cloudpickle

    return executor.submit(_run_packed, cloudpickle.dumps(point))


def _run(
    points: list[Point],
    executor: Executor,
    record: Callable[[Point, Outcome], None],
    own: bool = True,
) -> list[Point]:
    """Record each point as it ends. Returns those lost with a broken executor.

    On an interruption, an executor of our `own` is shut down whole, and another's tasks cancelled.
    """
    futures = {}
    lost = set()
    try:
        for point in points:
            try:
                futures[_submitted(executor, point)] = point
            except BrokenExecutor:
                lost.add(point)
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except BrokenExecutor:
                lost.add(futures[future])
                continue
            except Exception as error:  # one point's fault must not lose the others
                outcome = {"error": f"{type(error).__name__}: {error}"}
            record(futures[future], outcome)
    finally:
        for future in () if own else futures:
            future.cancel()
    return [point for point in points if point in lost]


def _run_locally(
    points: list[Point], workers: int, record: Callable[[Point, Outcome], None]
) -> None:
    """A dead worker breaks the pool. Those it may have been running are tried alone."""
    while points:
        with local_processes(min(workers, len(points))) as pool:
            lost = _run(points, pool, record)
        suspects = lost[:workers]
        points = lost[workers:]
        for point in suspects:
            with local_processes(1) as pool:
                if _run([point], pool, record):
                    record(point, {"error": "its process died twice, perhaps for lack of memory."})


def _written(
    points: list[Point],
    outcomes: dict[str, Outcome],
    out: Path,
    title: str,
    reference: str | None,
    formats: Sequence[str],
    measure: str | None,
) -> pd.DataFrame:
    import pandas as pd

    from ..output.comparing import write_comparison
    from ..output.results import flat_row
    from ..output.spreadsheet import csv_text

    rows = []
    for point in points:
        outcome = outcomes[point.key]
        for model in outcome["summary"]["models"] if "summary" in outcome else [None]:
            figures = flat_row(model) if model else {"name": None}
            rows.append(
                {
                    **{key: _label(value) for key, value in point.settings.items()},
                    "model": figures.pop("name"),
                    **figures,
                    "error": outcome.get("error"),
                }
            )
    notes = sorted({note for outcome in outcomes.values() for note in outcome.get("warnings", ())})
    notes += _imbalance_notes(points, outcomes)
    if "scale.lines" in points[0].settings:
        notes.append(
            "scale.lines changes the network's ratings and the fleets' line limits together, and "
            "their effects on η_w may be opposite. Vary scale.fleet_lines or scale.ratings for one."
        )
    for note in notes:
        warn(note)
    table = pd.DataFrame(rows)
    table["error"] = table.pop("error")
    write_atomically(out / TABLE, csv_text(table))
    write_comparison(table, reference, title, notes, out, formats, measure)
    return table


def _imbalance_notes(points: list[Point], outcomes: dict[str, Outcome]) -> list[str]:
    """For shed load and for spilt power: how many points have any, and the cause in the worst."""
    notes = []
    for kind, what in (("shed", "Load is shed"), ("spill", "Power is spilt")):
        found = [
            (model[f"{kind}_mwh"], at, model["name"], model[f"{kind}_cause"])
            for at, point in enumerate(points)
            for model in outcomes[point.key].get("summary", {}).get("models", ())
            if model.get(f"{kind}_cause")
        ]
        if found:
            most_mwh, at, name, cause = max(found)
            where = ", ".join(f"{key} = {value}" for key, value in points[at].settings.items())
            notes.append(
                f"{what} at {len({each[1] for each in found})} of {len(points)} points, and most "
                f"by {name} at {where}: {most_mwh:,.4g} MWh. Likely cause: {cause}."
            )
    return notes


@contextmanager
def dask_executor(scheduler: str) -> Iterator[Executor]:
    """An executor on a Dask cluster, for sweeps and for the grid of Table II.

    Parameters
    ----------
    scheduler : str
        The address of the cluster's scheduler. Its workers need esbm-grid and the case's files.

    Yields
    ------
    Executor
        To pass as `executor`, inside a ``with`` block.

    Examples
    --------
    >>> from distributed import LocalCluster
    >>> here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    >>> here |= {"processes": False, "n_workers": 1}
    >>> with LocalCluster(**here) as cluster, dask_executor(cluster.scheduler_address) as pool:
    ...     pool.submit(abs, -2).result()
    2
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. In the checkout, run: pip install ".[dask]"'
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{scheduler}' ({error}). Check it."
        ) from None
    with client:
        yield client.get_executor(pure=False)
