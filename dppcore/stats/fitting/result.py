"""What a fit returns."""

from dataclasses import dataclass, field
from typing import Any

from dppcore.interfaces.kernel import Kernel
from dppcore.stats import envelopes
from dppcore.stats.fitting.trend import Trend
from dppcore.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Read `notes` before trusting it.

    Attributes:
        kernel: The fitted kernel, ready to sample.
        parameters: Its parameters. With a trend, `intensity` is the largest in the window.
        method: How it was fitted.
        at_bound: "lower" or "upper" for each parameter that stopped at the end of its range.
        clustered: Whether the data have significantly too many close pairs for any such process.
        notes: All of that in words, and anything else that limits the fit.
        statistic: The name of the curves below: "K", "g" or "J".
        r: Their distances.
        observed: The data's curve.
        fitted: The fitted kernel's.
        trend: The fitted intensity, if one was asked for.
        intervals: Bootstrap intervals of the fitted parameters, if asked for.
        envelope: The envelope test on L, if asked for.
    """

    kernel: Kernel
    parameters: dict[str, Any]
    method: str
    at_bound: dict[str, str]
    clustered: bool
    notes: tuple[str, ...]
    statistic: str = field(repr=False)
    r: Array = field(repr=False)
    observed: Array = field(repr=False)
    fitted: Array = field(repr=False)
    trend: Trend | None = field(default=None, repr=False)
    intervals: dict[str, tuple[float, float]] | None = None
    envelope: envelopes.Envelope | None = field(default=None, repr=False)
