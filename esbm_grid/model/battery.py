"""A battery with constant limits, and the certificate that says what a battery promises."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from ..base.arrays import Floats
from ..base.display import html_table
from ..base.errors import InputError, listing, require_choice
from .eq1_thermal import step_coefficients

if TYPE_CHECKING:
    import pandas as pd

    from .fleet import Fleet

FIELDS = ("n_plus_mw", "n_minus_mw", "capacity_mwh", "alpha_per_h")
TESTED_ROW = " (tested)"  # ends the name of a limit that no proof covers
Promise = Literal["none", "outer", "horizon", "causal", "tested"]


@dataclass(frozen=True)
class Certificate:
    """What has been proven, or only tested, about a battery. Print it to read it in words.

    Parameters
    ----------
    kind : str
        ``causal``: any instructions, revealed step by step. ``horizon``: trajectories of `horizon`
        steps known beforehand. ``tested``: simulated on on/off devices, and not proven.
        ``outer``: contains the fleet, and more. ``none``: nothing is known.
    step_minutes : float, optional
        The step that it holds for. None means any step.
    horizon : int, optional
        The number of steps that a ``horizon`` certificate covers.
    lines : tuple of str
        The line limits that it covers.
    steps : int, optional
        The length of the forecast, for a battery that follows the weather.
    weather_error_c : float, optional
        By how many °C the true temperature may differ from that forecast.
    trials : int, optional
        How many simulated runs a ``tested`` battery rests on.
    shortfall : float, optional
        The largest share of the instructed energy that any of them left undelivered.
    setting : str, optional
        What those runs simulated.
    caveat : str, optional
        A sentence that narrows the promise.
    announced_steps : int, optional
        For announcements, the steps that each covers.

    Examples
    --------
    >>> print(Certificate("outer"))
    Not certified: an outer bound, with instructions that devices cannot follow.
    """

    kind: Promise = "none"
    step_minutes: float | None = None
    horizon: int | None = None
    lines: tuple[str, ...] = ()
    steps: int | None = None
    weather_error_c: float | None = None
    trials: int | None = None
    shortfall: float | None = None
    setting: str | None = None
    caveat: str | None = None
    announced_steps: int | None = None

    def __post_init__(self) -> None:
        require_choice("the certificate's kind", self.kind, get_args(Promise))
        object.__setattr__(self, "lines", tuple(self.lines))

    def __str__(self) -> str:
        sentences = [self._promise(), self.caveat]
        if self.kind != "none" and any(line.endswith(TESTED_ROW) for line in self.lines):
            sentences.append("The network's limits are not proven, but tested by AC power flow.")
        return " ".join(filter(None, sentences))

    def _promise(self) -> str:
        if self.kind == "none":
            return "Not certified."
        if self.kind == "outer":
            return "Not certified: an outer bound, with instructions that devices cannot follow."
        length = f" of {self.step_minutes:g} minutes" if self.step_minutes else ""
        lines = (
            f"within the limits of {listing(self.lines, 3)}"
            if self.lines
            else "without line limits"
        )
        span = f"any number of steps{length} from rest"
        if self.steps is not None:
            error = self.weather_error_c
            weather = f"within ±{error:g} °C of the forecast" if error else "as forecast"
            span = f"{self.steps} steps{length} with the weather {weather}"
        if self.kind == "tested" and self.shortfall is None:
            return f"Empty: no size passed {self.trials} trials of {self.setting}."
        if self.kind == "tested":
            if self.announced_steps:
                span = f"announcements of up to {self.announced_steps} steps{length}"
            return (
                f"Tested by simulation, not proven: at most {self.shortfall:.2%} was undelivered "
                f"in {self.trials} trials of {self.setting}, for "
                f"{span if self.steps or self.announced_steps else f'steps{length}'}, {lines}."
            )
        if self.kind == "causal":
            return f"Certified for {span}, revealed one by one, {lines}."
        noun = "step" if self.horizon == 1 else "steps"
        span = f"{self.horizon} {noun}{length}"
        return (
            f"Certified for {span} from rest, known "
            f"beforehand, {lines}. Not certified for rolling operation."
        )

    def withdrawn(self, caveat: str | None = None) -> Certificate:
        """No promise, for the same steps. A `caveat` may say why."""
        return Certificate(
            step_minutes=self.step_minutes,
            steps=self.steps,
            caveat=caveat,
            announced_steps=self.announced_steps,
        )

    def after_scaling(self, factor: float) -> Certificate:
        """Only a `factor` up to 1 keeps a proof, and a test holds only for the size tested."""
        if factor <= 1 and self.kind in ("causal", "horizon"):
            return self
        return Certificate(step_minutes=self.step_minutes if self.steps else None)

    def require_step(self, step_minutes: float) -> None:
        """Refuse to be used at `step_minutes` that the proof does not cover."""
        if self.step_minutes and not math.isclose(step_minutes, self.step_minutes, rel_tol=1e-6):
            raise InputError(
                f"the battery is {'tested' if self.kind == 'tested' else 'certified'} for steps of "
                f"{self.step_minutes:g} minutes, not "
                f"{step_minutes:g}. Build it again with step_minutes={step_minutes:g}."
            )


@dataclass(frozen=True)
class Battery:
    """A store with X_t = γ·X_{t−1} + δ·U_t, |X| ≤ C and −n₋ ≤ U ≤ n₊.

    U is the fleet's consumption above its baseline, and X the energy stored as cold or heat.

    Parameters
    ----------
    n_plus_mw : float
        n₊, the most extra consumption.
    n_minus_mw : float
        n₋, the most that consumption can be cut.
    capacity_mwh : float
        C, the most energy on either side of rest.
    alpha_per_h : float
        α, the rate at which stored energy leaks away.
    certificate : Certificate
        What has been proven about it. By default nothing.
    mu : float, optional
        An ESBM's place between the SBM (0) and the NBM (1).
    mu_upper : float, optional
        A value that no certifiable μ exceeds.
    quick_h : float
        For rooms with two masses: |X + quick_h·U| ≤ C too.
    fleet : Fleet, optional
        The devices of an SBM, against which `verify` checks it. It is not saved.

    Examples
    --------
    >>> Battery(4, 2, 1, 0.25).scaled(0.5).capacity_mwh
    0.5
    """

    n_plus_mw: float
    n_minus_mw: float
    capacity_mwh: float
    alpha_per_h: float
    certificate: Certificate = field(default_factory=Certificate)
    mu: float | None = None
    mu_upper: float | None = None
    quick_h: float = 0.0
    fleet: Fleet | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        for name in (*FIELDS, "quick_h"):
            value = float(getattr(self, name))
            if not (math.isfinite(value) and value >= 0):
                raise InputError(f"a battery's {name} is {value}; give a number of at least 0.")
            object.__setattr__(self, name, value)

    @property
    def horizon(self) -> int | None:
        return self.certificate.horizon

    def coefficients(self, step_minutes: float) -> tuple[Floats, Floats]:
        """γ and δ (in hours) for one step of `step_minutes`."""
        return step_coefficients(self.alpha_per_h, step_minutes / 60)

    def scaled(self, factor: float) -> Battery:
        """A battery `factor` times as large. Only shrinking keeps a promise of delivery."""
        return Battery(
            self.n_plus_mw * factor,
            self.n_minus_mw * factor,
            self.capacity_mwh * factor,
            self.alpha_per_h,
            self.certificate.after_scaling(factor),
            quick_h=self.quick_h,
            fleet=self.fleet,
        )

    def to_dict(self) -> dict[str, Any]:
        """The fields that are set, and the certificate as a sentence."""
        values = {name: getattr(self, name) for name in (*FIELDS, "horizon", "mu", "mu_upper")}
        known = {name: value for name, value in values.items() if value is not None}
        if self.quick_h:
            known["quick_h"] = self.quick_h
        return {**known, "certificate": str(self.certificate)}

    def means(self) -> tuple[float, float, float]:
        """n₊, n₋ and C, as a battery that follows the weather gives them."""
        return self.n_plus_mw, self.n_minus_mw, self.capacity_mwh

    def _repr_html_(self) -> str:
        return html_table("Battery", battery_frame([self]), str(self.certificate))


def battery_arrays(batteries: Iterable[Battery]) -> Floats:
    """n₊, n₋, C and α as four rows, with one column for each battery."""
    fields = [[getattr(battery, name) for name in FIELDS] for battery in batteries]
    return np.array(fields, dtype=float).reshape(-1, len(FIELDS)).T


def battery_frame(batteries: Sequence[Any]) -> pd.DataFrame:
    """One row for each battery."""
    import pandas as pd

    frame = pd.DataFrame([battery.to_dict() for battery in batteries])
    return frame.drop(columns="certificate").rename_axis("battery")
