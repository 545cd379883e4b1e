"""What a fit returns."""

from __future__ import annotations

import decimal
import functools
import textwrap
from dataclasses import dataclass, field
from typing import Any

from dppcore.core.kernel import Kernel
from dppcore.errors import NotApplicableError, ToleranceError
from dppcore.stats import envelopes
from dppcore.stats.fitting import likelihood
from dppcore.stats.fitting.trend import Trend
from dppcore.support.arrays import Array

# Rounding down keeps a printed scale valid when the fit lies at the largest one.
_FOUR_DIGITS = decimal.Context(prec=4, rounding=decimal.ROUND_DOWN)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`, which prints as a summary. Read `notes` before trusting it.

    Attributes:
        kernel: The fitted kernel, ready to sample. With a trend, it is thinned to that trend.
        parameters: All the family's parameters by name, fitted or not. With a trend, `intensity` is
            the largest in the window.
        method: How it was fitted: "pcf", "k", "j" or "likelihood".
        at_bound: "lower" or "upper" for each parameter that stopped at the end of its range. For a
            scale or β, "upper" means that the data are at least as regular as the family allows,
            and "lower", at 1% of the range, that they look independent.
        clustered: Whether the data have significantly too many close pairs for the fitted
            intensity, and no smooth trend explains them.
        notes: All of that in words, and anything else that limits the fit.
        statistic: The name of the curves below: "K", "g" or "J". It is "g" for the likelihood.
        r: Their (m,) distances. It is empty, like the curves, if the kernel is not stationary.
        observed: The data's (m,) curve.
        fitted: The fitted kernel's. For "g" it is smoothed like the data's.
        trend: The fitted intensity, or `None` if none was fitted. For a stationary family, the
            standard errors of its coefficients allow for the fitted repulsion.
        intervals: The bootstrap interval (low, high) of each fitted parameter, if asked for.
        envelope: The envelope test on L against the fitted kernel, if asked for.
        randomness: The same test against independent points, if asked for.
        typical: With a smooth trend or named covariates, the fitted parameters where the intensity
            is that around a typical point. They are steadier than `parameters`, which hold at the
            peak.
        family: The name of the family.
        counts: The number of points in each pattern, after merging near-duplicates.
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
    randomness: envelopes.Envelope | None = field(default=None, repr=False)
    typical: dict[str, float] = field(default_factory=dict, repr=False)
    family: str = field(default="", repr=False)
    counts: tuple[int, ...] = field(default=(), repr=False)
    _observations: likelihood.Observations | None = field(default=None, repr=False, kw_only=True)

    @functools.cached_property
    def log_likelihood(self) -> float:
        """`theory.log_density` of the data under `kernel`, summed over the patterns.

        Its estimated absolute error is at most 0.1. It is computed when first asked for, whatever
        the `method`, and may take seconds. On this scale, n independent points of intensity ρ have
        n log ρ - n. Near-duplicates count once. Patterns that were dilated to one intensity count
        with their own coordinates, and each with an intensity of its own.

        Raises:
            InputError: If `theory.log_density` refuses, as it may if far points matter, or if
                it would take minutes.

        Examples:
            >>> window = dpp.Box((0, 0), (4, 4))
            >>> grid = np.mgrid[:4, :4].reshape(2, -1).T + 0.5
            >>> fit(grid, window, "gaussian").log_likelihood > -16  # that of independent points
            True
        """
        observations = self._kept()
        try:
            value = likelihood.log_likelihood(self.kernel, observations.data)
        except ToleranceError as error:
            raise ToleranceError(
                f"log_likelihood cannot be had within {likelihood.ACCURACY}: {error.args[0]}"
            ) from error
        return value + observations.log_jacobian

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 `log_likelihood`. For the same data, less is better.

        The k fitted parameters include the intensity, unless it is fixed, and each coefficient of a
        trend. A difference under 2 means little. A contrast does not maximise the likelihood, so
        its value is a little too high.

        Examples:
            >>> grid = np.mgrid[:4, :4].reshape(2, -1).T + 0.5
            >>> result = fit(grid, dpp.Box((0, 0), (4, 4)), "gaussian")
            >>> round(result.aic + 2 * result.log_likelihood)  # for the intensity and the scale
            4
        """
        kept = self._kept()
        return 2 * (kept.intensity_parameters + kept.other_parameters - self.log_likelihood)

    def _kept(self) -> likelihood.Observations:
        if self._observations is None:
            raise NotApplicableError(
                "log_likelihood and aic need the data, which a fit from an earlier release does "
                "not hold; fit again, or use theory.log_density(fit.kernel, points, window)"
            )
        return self._observations

    def __str__(self) -> str:
        patterns = f" in {len(self.counts)} patterns" if len(self.counts) > 1 else ""
        rows = self.figures()
        width = max(map(len, rows), default=0)
        return "\n".join(
            [
                f"{self.family} fitted by {self.method} to {sum(self.counts):,} points{patterns}",
                *(f"  {name:{width}}  {text}" for name, text in rows.items()),
                *textwrap.indent(self._coefficients(), "  ").splitlines(),
                *(textwrap.fill(f"Note: {x}", 88, subsequent_indent="  ") for x in self.notes),
            ]
        )

    def _coefficients(self) -> str:
        """The trend's table, if it has one."""
        return "" if self.trend is None or self.trend.covariance is None else self.trend._table()

    def estimates(self) -> dict[str, Any]:
        """`parameters` and `typical` in one dict, named as in `intervals`: "typical beta", say."""
        return self.parameters | {f"typical {name}": x for name, x in self.typical.items()}

    def figures(self) -> dict[str, str]:
        """The summary's rows as text, by name: real parameters, their intervals, and p-values."""
        rows = {}
        for name, value in self.estimates().items():
            if isinstance(value, float):
                rows[name] = f"{float(_FOUR_DIGITS.create_decimal(repr(float(value)))):g}"
                if interval := (self.intervals or {}).get(name):
                    rows[name] += f" ({interval[0]:.3g} to {interval[1]:.3g})"
        for name, test in (("p-value", self.envelope), ("p-value if random", self.randomness)):
            if test is not None:
                rows[name] = f"{test.p_value:.3g}"
        return rows
