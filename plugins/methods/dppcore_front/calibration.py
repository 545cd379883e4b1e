"""Measuring how many neighbours and how fine a table the tolerance asks for.

A small pilot pattern is drawn roughly. At random places in it the intensity is found with the
finest table and with more neighbours than will be used, and cheaper ways are compared with that.

- The neighbours' radius, which also pads the window, is the least at which points further out
  change the intensity by under 0.6 of the tolerance. The error bound takes twice the mean change
  from those within 1.3 radii, or an extrapolation of it if the kernel decays slowly.
- The table is refined until two in succession agree. The bound takes a third of their difference.
- The margins are over ten times the largest error seen, and add nothing to the bound.
"""

import math
from dataclasses import dataclass

from dppcore import NotApplicableError
from dppcore.formulas import StationaryModel
from dppcore.toolkit import Matrix, Points
from dppcore_front.cascade import Cascade, Stage
from dppcore_front.neighbors import neighbor_count, rate_of
from dppcore_front.pilot import WIDER, Pilot
from dppcore_front.screening import typical_eigenvalue, unscreened_radius
from dppcore_front.table import FeatureTable, build_table
from dppcore_front.transforms import bandwidth_for, require_valid_density, too_rough

_MAX_NEIGHBORS = 500  # the last stage costs their cube
_FINER, _TABLES = 5.0, 7  # each table than the one before, and how many are tried
_SCREENING_SHARE = 0.6  # of the tolerance: fewer neighbours against a finer table
_ROUGH_TOLERANCE, _ROUGH_ERROR = 1e-3, 5e-4  # for the pilot's radius, and for its table
_JOINT_LENGTH = 2.2  # fitted to Gaussian kernels in the plane; it only saves a round or two
_ROOM = 1.05  # on the guessed radius, so that the first pilot is usually the last
_PILOT_TABLE_ERROR = 3e-3  # times the root of the tolerance; squared, a negligible share of it
_WIDENING = 1.1  # of each table's span, so that their difference shows the error of the span too
# For each early stage, the error of its table and the margin at its radius. They bear on speed
# alone, as the margins are measured.
_EARLY_STAGES = (7e-4, 1e-2), (1e-5, 1e-4)


def guessed_radius(model: StationaryModel, tolerance: float) -> float:
    """A first guess at the radius within which neighbours matter.

    It is where a single point stops mattering, plus a length for their joint effect.
    """
    alone = max(unscreened_radius(model, tolerance / 8), 2.0)
    decay_length = _JOINT_LENGTH * 2.0 ** (model.dim - 2) * typical_eigenvalue(model) ** 2
    joint = decay_length * -math.log(tolerance)
    if not neighbor_count(model, alone + joint) <= _MAX_NEIGHBORS:
        raise _weak_screening(tolerance)
    return _ROOM * (alone + joint)


def calibrate(model: StationaryModel, tolerance: float, palm: Points) -> tuple[Cascade, float]:
    """The stages, and the mean relative error of the intensity. `palm` is in local coordinates."""
    radius = guessed_radius(model, tolerance)
    if not model.field:
        require_valid_density(model, bandwidth_for(model, 1e-5), 2 * WIDER * radius)
    screening = _measure_screening(model, radius, tolerance)
    last, table_error = _last_table(screening, palm, tolerance - screening.error)
    stages = _early_stages(screening, last, tolerance)
    cascade = Cascade(model, [*stages, Stage.last(last, screening.radius)], rate_of(model, last))
    return cascade, screening.error + table_error


@dataclass(frozen=True, eq=False)
class _Screening:
    """The pilot, its intensities by `table`, the radius that is enough, and the error left."""

    pilot: Pilot
    table: FeatureTable
    values: Matrix
    radius: float
    error: float


def _measure_screening(model: StationaryModel, radius: float, tolerance: float) -> _Screening:
    """Draw pilots of growing span, until one shows a radius that meets the tolerance."""
    allowed = _SCREENING_SHARE * tolerance
    rough = build_table(model, min(radius, guessed_radius(model, _ROUGH_TOLERANCE)), _ROUGH_ERROR)
    while True:
        pilot = Pilot.drawn(model, rough, WIDER * radius)
        # What a far point does is a square, so the table's error enters it squared.
        table = build_table(model, pilot.span, _PILOT_TABLE_ERROR * tolerance**0.5)
        values = pilot.intensities(table)
        radius, error = pilot.enough_radius(values, allowed)
        if error > allowed:
            radius, error = pilot.span, error * pilot.extrapolation(values)
        if error <= allowed:
            return _Screening(pilot, table, values, radius, error)
        radius = _next_radius(pilot, values, tolerance)


def _last_table(screening: _Screening, palm: Points, allowed: float) -> tuple[FeatureTable, float]:
    """A table that a coarser and smaller one agrees with, and its error.

    That is a quarter of their difference if the error falls as planned, and is taken as a third.
    """
    trial = screening.pilot.within(screening.radius).few().with_points_ahead(palm)
    span, error, before = screening.radius, 2 * allowed, None
    for _ in range(_TABLES):
        table = build_table(trial.model, span, error, ahead=bool(len(palm)))
        values = trial.intensities(table)[:, -1]
        if before is not None and (change := float(abs(values - before).mean()) / 3) <= allowed:
            return table, change
        span, error, before = _WIDENING * span, error / _FINER, values
    raise too_rough(change / allowed)


def _early_stages(screening: _Screening, last: FeatureTable, tolerance: float) -> list[Stage]:
    """The stages that are coarser than the last, cheapest first, each with its margins."""
    pilot, exact = screening.pilot, screening.values
    # The margins are measured against the pilot's own table, so its error is added to them.
    trial = pilot.within(screening.radius).few()
    slack = abs(trial.intensities(last) - trial.intensities(screening.table))[:, -1].max()
    stages = []
    for error, margin in _EARLY_STAGES:
        if error > tolerance:
            span = min(pilot.reach(exact, margin), screening.radius)
            stages.append(pilot.stage(build_table(pilot.model, span, error), exact, slack))
    return stages


def _next_radius(pilot: Pilot, exact: Matrix, tolerance: float) -> float:
    """The radius at which the error, falling exponentially, would be a quarter of the tolerance.

    Such long steps reach a refusal soon.
    """
    far = pilot.span / WIDER
    inner, outer = (pilot.omission_error(exact, radius) + 1e-300 for radius in (0.7 * far, far))
    rate = max(math.log(inner / outer), 1e-3) / (0.3 * far)
    radius = far + max(math.log(4 * outer / tolerance) / rate, 0.1 * far)
    if neighbor_count(pilot.model, radius) > _MAX_NEIGHBORS:
        raise _weak_screening(tolerance)
    return radius


def _weak_screening(tolerance: float) -> NotApplicableError:
    return NotApplicableError(
        f"screening is too weak: an error of {tolerance:g} would take over {_MAX_NEIGHBORS} "
        "neighbours for each point, and a looser tolerance would take fewer"
    )
