"""The fitted constants of the weather design. They decide its worth, and never its certificate."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class DesignConstants:
    """Fitted on summer days at Greensboro. ``benchmarks.weather_constants`` searches for them."""

    #: The exponents of a battery's ramps down and up in its worth.
    cut_exponent: float = 0.45
    add_exponent: float = 0.1
    #: The worth of energy that can be stored, against 1 for energy that can be borrowed.
    storing_worth: float = 0.3
    #: The same, when the choice is how much can be borrowed beside a given store.
    kept_worth: float = 1.0
    #: A battery that empties this many times an hour gains little from more power.
    ample_ramp_per_h: float = 3.0
    #: The targets are smoothed over time by Gaussians of these widths.
    ramp_smoothing_h: float = 1 / 6
    top_smoothing_h: float = 4 / 3
    depth_smoothing_h: float = 0.1
    #: Choices that score within about 1/sharpness of the best are blended.
    sharpness: float = 200
    #: The share of its power that a row plans to use for leaving a state in time.
    retreat_share: float = 0.4
    #: The share of its ramp that a battery plans to use for coming down to a lower top.
    descent_share: float = 0.8
    #: The share of its target ramp that a battery keeps, at the cost of range, if a row lags.
    least_ramp_share: float = 0.3
    #: A row that uses this share of its power to cut writes off all that it can.
    write_off_loading: float = 0.9


FITTED = DesignConstants()


def for_mild_days(constants: DesignConstants) -> DesignConstants:
    """Where most rows are mostly idle, power counts for more, and targets change more slowly.

    The factors are chosen on mild days at Greensboro that the benchmark does not judge.
    """
    return replace(
        constants,
        cut_exponent=1.8 * constants.cut_exponent,
        storing_worth=0.5 * constants.storing_worth,
        ample_ramp_per_h=0.5 * constants.ample_ramp_per_h,
        ramp_smoothing_h=3 * constants.ramp_smoothing_h,
        top_smoothing_h=2 * constants.top_smoothing_h,
    )
