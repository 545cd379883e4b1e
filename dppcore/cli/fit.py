"""`dppcore fit`."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import click

from dppcore.cli.figures import check_picture_name
from dppcore.cli.fit_compare import families, print_rankings, ranking
from dppcore.cli.fit_data import Data, DataOptions, read_data
from dppcore.cli.fit_report import Group, print_json, print_table, save_picture, write_simulations
from dppcore.cli.options import note, refuse_overwriting, seed_option, table_argument
from dppcore.core.registry import kernel_class
from dppcore.errors import InputError
from dppcore.io import Table
from dppcore.io.formats import output_format
from dppcore.io.numbers import is_number
from dppcore.io.output import require_writable
from dppcore.io.rasters import RasterFile
from dppcore.io.window_text import WindowOption
from dppcore.io.writing import pattern_formats
from dppcore.support import validate
from dppcore.support.repetition import require_disk

_MAX_PANELS = 16  # more rows make a picture too tall to read
_NUMBER_BYTES = 20  # a coordinate as text
_COORDINATES = {"x": lambda points: points[:, 0], "y": lambda points: points[:, 1]}
# The phrases in which `stats.fit` names its arguments, as patterns, and the same with our flags.
_FLAGS = {
    r"\bmethod='(pcf|k|j|likelihood)'": r"--method \1",
    r"^fixed must": "--fix must",
    r"; change the values in fixed": "; change --fix",
    r"^r_range\b": "--r-range",
    r" or a smooth trend$": " or --smooth",
    r"leave it out of categorical$": "leave it out of --categorical",
    r"; merge them(?=,|$)": "; merge them with --merge-duplicates",
    r"merge them before the fit$": "merge them with --merge-duplicates DISTANCE",
}


class _FitCommand(click.Command):
    """Only a number after --merge-duplicates is its distance, so the flag may precede FILE."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [
            f"{word}=0" if word == "--merge-duplicates" and not is_number(following) else word
            for word, following in itertools.pairwise([*args, ""])
        ]
        return super().parse_args(ctx, words)


@click.command(cls=_FitCommand)
@click.option("--model", help="A kernel's name, such as beta-ginibre or gaussian.")
@click.option(
    "--compare", is_flag=True, help="In place of --model: rank the stationary families by AIC."
)
@click.option(
    "--method", default="pcf", type=click.Choice(["pcf", "k", "j", "likelihood"]), show_default=True
)
@click.option("--r-range", type=(float, float), metavar="FROM TO", help="Distances for a contrast.")
@click.option("--columns", metavar="X,Y", help="The coordinates.  [default: found by name]")
@click.option(
    "--lonlat/--planar", "geographic", default=None, help="Degrees or not.  [default: by name]"
)
@click.option(
    "--crs", metavar="EPSG:N", help="The points' coordinate system, if the file lacks it."
)
@click.option("--by", metavar="COLUMN", help="Fit each group of rows on its own.")
@click.option("--pool", is_flag=True, help="Fit one model to all the groups of --by.")
@click.option(
    "--window",
    help="hull, hulls, box:X0,Y0:X1,Y1, ball:R:X,Y, polygon:FILE or mask:FILE.  [default: hull]",
)
@click.option("--skip-missing", is_flag=True, help="Leave out rows without a position or a group.")
@click.option(
    "--merge-duplicates",
    type=float,
    metavar="[DISTANCE]",
    help="Count positions once that repeat, or lie this close (in km if they are projected).",
)
@click.option(
    "--fix", multiple=True, metavar="NAME=VALUE", help="Hold a parameter; may be repeated."
)
@click.option("--trend", is_flag=True, help="Let the log intensity be linear in the coordinates.")
@click.option(
    "--covariate",
    "covariates",
    multiple=True,
    metavar="NAME=FILE",
    help="A raster in which the log intensity is linear; may be repeated.",
)
@click.option(
    "--categorical", multiple=True, metavar="NAME", help="A covariate that holds classes."
)
@click.option(
    "--smooth/--no-smooth", default=None, help="Estimate a smooth intensity.  [default: if uneven]"
)
@click.option("--bootstrap", default=0, metavar="N", help="Refit N draws, for 95% intervals.")
@click.option("--envelope", default=0, metavar="N", help="Test the fit against N draws.")
@click.option("--randomness", default=0, metavar="N", help="Test against N random patterns.")
@click.option("--workers", type=click.IntRange(min=1), default=1, help="Processes for those draws.")
@seed_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", metavar="FILE", help="A picture of the estimate against the model.")
@click.option("--simulate", metavar="FILE", help="Draw from the fitted model, to CSV or .geojson.")
@click.option(
    "--complete",
    metavar="WINDOW",
    help="With --simulate: keep the points, and draw the rest of the pattern in this window.",
)
@click.option("--draws", type=click.IntRange(min=1), default=1, help="How many, for each group.")
@table_argument
def fit(
    table: Table,
    model: str | None,
    compare: bool,
    fix: tuple[str, ...],
    trend: bool,
    smooth: bool | None,
    seed: int | None,
    as_json: bool,
    plot: str | None,
    simulate: str | None,
    complete: str | None,
    draws: int,
    **settings: Any,
) -> None:
    """Fit a model to the positions in a table or a vector file.

    The coordinates are the first of these that the file has: shapes; x and y (and z); easting and
    northing; longitude and latitude, also in other languages; one column of "lat, lon" pairs;
    nothing else but ids; names such as Location_Center_X. A z is dropped, with a note, if it is
    constant, if the window or --crs is planar, or if it follows x and y as an altitude does.

    With degrees, a box runs from its south-west corner to its north-east, longitude first, so
    box:179.5,-17:-179.5,-16 crosses the 180th meridian. A ball's radius is in km.

    The default window is the one that the file states, or else the convex hull. With m of n points
    at its corners, its area is enlarged by n / (n - m), after Ripley and Rasson, "Finding the edge
    of a Poisson forest". It stays bare if a covariate does not reach that far.

    The groups of --by share the window, unless their hulls hardly overlap, the window's file has
    that column too, or no piece of the window holds two groups. The output says which.

    For --complete, give the surveyed --window, since all of it is taken to hold no other points.
    It does not work with --covariate.
    """
    tests = {name: settings[name] for name in ("bootstrap", "envelope", "randomness")}
    _check_model(model, compare, {"plot": plot, "simulate": simulate, **tests})
    settings["window"] = WindowOption(settings["window"])
    settings["covariates"] = _covariate_files(settings["covariates"], settings["categorical"])
    asked = DataOptions(*(settings.pop(field.name) for field in dataclasses.fields(DataOptions)))
    rasters = [file.path for file in asked.covariates.values()]
    larger = WindowOption(complete)
    _check_outputs([table.source, asked.window.file, larger.file, *rasters], plot, simulate)
    if complete is not None and simulate is None:
        raise InputError("complete needs a file for the patterns; give --simulate FILE")
    if asked.pool and asked.by is None:
        raise InputError("pool needs the column that tells the patterns apart; give --by")
    fixed, settings["rng"] = dict(map(_assignment, fix)), seed
    settings["trend"] = _kind_of_trend(trend, smooth, asked.covariates)
    data = read_data(table, asked)
    whole = larger.window(data.dim, note, data.plane)
    if data.rasters:
        settings["trend"] = data.rasters | (_COORDINATES if trend else {})
    if simulate is not None:
        _check_simulations(simulate, draws, data)
    elif draws > 1:
        note("--draws has no effect without --simulate FILE")
    members = {"pooled": list(data.patterns)} if asked.pool else {x: [x] for x in data.patterns}
    if plot is not None and len(members) > _MAX_PANELS:
        raise InputError(f"plot shows at most {_MAX_PANELS} groups, got {len(members)}")
    summary = {"model": model, "method": settings["method"], **data.summary}
    fitters = {x: functools.partial(_fit_group, x, members[x], data, settings) for x in members}
    if model is None:
        models = families(fixed)
        print_rankings(summary, {x: ranking(models, fitters[x]) for x in members}, as_json)
        return
    groups = [fitter(model, fixed, may_skip=asked.by is not None) for fitter in fitters.values()]
    if not any(group.result for group in groups):
        raise InputError(f"no group could be fitted: {groups[0].notes[-1]}")
    (print_json if as_json else print_table)(summary, groups)
    if plot is not None:
        save_picture(plot, groups, data)
    if simulate is not None:
        write_simulations(simulate, groups, data, draws, seed, whole)


def _check_model(model: str | None, compare: bool, for_one_model: dict[str, Any]) -> None:
    if compare == (model is not None):
        raise InputError("give either --model NAME, such as gaussian, or --compare for a ranking")
    if model is not None:
        kernel_class(model)
    elif flags := [name for name, value in for_one_model.items() if value]:
        raise InputError(f"--{flags[0]} needs one model; compare first, then give --model NAME")


def _check_outputs(sources: list[str | None], plot: str | None, simulate: str | None) -> None:
    check_picture_name(plot)
    for source in sources:
        refuse_overwriting(source, plot, simulate)
    if simulate is not None and simulate != "-":
        require_writable(simulate)


def _check_simulations(path: str, draws: int, data: Data) -> None:
    from dppcore.stats.envelopes import require_draws

    output_format(path, pattern_formats(data.dim))
    count = sum(map(len, data.patterns.values()))
    require_draws("draws", draws, count)
    require_disk("draws", draws, _NUMBER_BYTES * count * data.dim, path)


def _covariate_files(texts: Sequence[str], categorical: Sequence[str]) -> dict[str, RasterFile]:
    files = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not (name := name.strip()) or not path:
            raise InputError(f"covariate must look like elevation=heights.tif, got {text!r}")
        if name in files:
            raise InputError(f"covariate {name!r} is given twice; give each a name of its own")
        files[name] = RasterFile(path)
    for name in categorical:
        if name not in files:
            raise InputError(
                f"categorical must be the NAME of a --covariate, got {name!r}; "
                f"{validate.suggestion(name, files)}"
            )
    return files


def _kind_of_trend(log_linear: bool, smooth: bool | None, rasters: Collection[str]) -> bool | str:
    """The argument `trend` of `stats.fit`, from --trend and --smooth or --no-smooth."""
    if smooth and (log_linear or rasters):
        first = "covariate" if rasters else "trend"
        raise InputError(f"{first} and smooth are two ways to fit the intensity; give one of them")
    if log_linear and _COORDINATES.keys() & rasters:
        raise InputError("trend adds the covariates x and y; give the rasters other names")
    if log_linear:
        return True
    if smooth is None:
        return "auto"
    return "smooth" if smooth else False


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise InputError(f"fix must look like nu=1.5, got {text!r}") from None


def _fit_group(
    label: str,
    members: list[str],
    data: Data,
    settings: dict[str, Any],
    family: str,
    fixed: dict[str, float],
    may_skip: bool = False,
) -> Group:
    """Fit one model to the patterns `members`. If `may_skip`, too few points are no error."""
    from dppcore import stats

    notes = [f"{x}: " * (len(members) > 1) + data.notes[x] for x in members if x in data.notes]
    windows = {x: data.windows[x] for x in members if x in data.windows}
    count = sum(len(data.patterns[x]) for x in members)
    if not windows or (may_skip and count < 3):
        return Group(label, count, windows, None, [*notes, "too few points to fit"])
    notes += [f"{x} has no hull, and is left out" for x in members if x not in windows]
    empty = [x for x in windows if not len(data.patterns[x])]
    notes += [f"{x} has no point in the window, and counts as an empty pattern" for x in empty]
    patterns = [data.patterns[x] for x in windows]
    try:
        result = stats.fit(patterns, list(windows.values()), family, fixed=fixed, **settings)
    except InputError as error:
        message = _with_flags(str(error))
        raise InputError(f"group {label!r}: {message}" if may_skip else message) from None
    notes += map(_with_flags, result.notes)
    if result.clustered and data.is_hull:
        notes.append("a hull that spans empty land gives that verdict too; if so give --window")
    return Group(label, sum(result.counts), windows, result, notes)


def _with_flags(message: str) -> str:
    """An error or a note of `stats.fit`, with flags in place of the names of its arguments."""
    for phrase, replacement in _FLAGS.items():
        message = re.sub(phrase, replacement, message)
    return message
