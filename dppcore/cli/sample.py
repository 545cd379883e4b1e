"""`dppcore sample`."""

import itertools
from collections.abc import Generator
from contextlib import closing, suppress
from typing import Any

import click

from dppcore.cli.figures import check_picture_name, saved_figure
from dppcore.cli.kernel_commands import KernelCommands
from dppcore.cli.options import note, refuse_overwriting, seed_option
from dppcore.core.many import iter_samples
from dppcore.core.registry import make_process
from dppcore.core.sampler import Sampler
from dppcore.errors import InputError
from dppcore.io import crs
from dppcore.io.export import PLANAR_NOTE
from dppcore.io.formats import GEOJSON, NUMPY, output_format
from dppcore.io.output import atomic_output
from dppcore.io.window_text import SYNTAX, WindowOption
from dppcore.io.writing import least_bytes, pattern_formats, write_patterns
from dppcore.support.arrays import Points
from dppcore.support.progress import hide_bars, stage
from dppcore.support.repetition import require_disk, require_time
from dppcore.windows import Window
from dppcore.windows.layers import given_layer, layer_count, one_layer

_WRITING_SECONDS = 1e-5  # for a pattern of a few points


@click.command("sample")
@click.option("--window", help=f"{SYNTAX}.  [default: the whole domain]")
@click.option("--size", type=int, help="Condition on exactly this many points.")
@click.option("--method", default="auto", show_default=True, help="See `dppcore list`.")
@click.option(
    "--tolerance",
    default=1e-6,
    show_default=True,
    help="Cap on the expected number of points lost (absolute), and on the error in kernel values "
    "(relative to the largest intensity).",
)
@seed_option
@click.option("--draws", type=click.IntRange(min=1), help="Many patterns, in a column `draw`.")
@click.option("--workers", type=click.IntRange(min=1), default=1, help="Processes for --draws.")
@click.option("--output", "-o", metavar="FILE", help="CSV, .tsv, .npy or .geojson.")
@click.option("--plot", metavar="FILE", help="A picture of the first pattern.")
@click.option("--verbose", "-v", is_flag=True, help="Report the method and its error bound.")
def _sample(
    name: str,
    parameters: dict[str, Any],
    window: str | None,
    seed: int | None,
    draws: int | None,
    workers: int,
    output: str | None,
    plot: str | None,
    verbose: bool,
    **settings: Any,
) -> None:
    """Draw patterns from a kernel. `dppcore sample NAME --help` shows its options."""
    where = WindowOption(window)
    refuse_overwriting(where.file, output, plot)
    kernel = make_process(name, **parameters)
    try:
        region = kernel.resolve_window(where.window(one_layer(kernel.domain).dim, note))
    except InputError as error:
        if window is not None:
            raise
        reason = str(error).removeprefix("window is required: ")
        example = "ball:20" if kernel.domain.is_discrete else "ball:0.9"
        raise InputError(f"--window is required, as in --window {example}: {reason}") from None
    _note_distortion(where.stated_system, region)
    dim = given_layer(region).dim
    kind = output_format(output, [*pattern_formats(0 if layer_count(region) else dim), NUMPY])
    check_picture_name(plot)
    if plot is not None and dim > 3:
        raise InputError(f"plot shows 1 to 3 dimensions, got {dim}; leave it out")

    with atomic_output(output) as file:
        if kind is NUMPY and not file.seekable():
            raise InputError("output in .npy must be a file and not a pipe; write CSV to a pipe")
        if draws and file.isatty():  # the rows would run through a bar
            hide_bars()
        sampler = Sampler(kernel, region, repeated=draws is not None, **settings)
        require_time("draws", draws or 1, sampler.draw_seconds + _WRITING_SECONDS, workers)
        if output is not None:
            size = least_bytes(region, sampler.expected_count, kind)
            require_disk("draws", draws or 1, size, output)
        for assumption in sampler.assumptions:
            note(assumption)
        if verbose:
            note(f"method {sampler.method}, error bound {sampler.error_bound:.1e}")
        if kind is GEOJSON and where.stated_system is None:
            note(PLANAR_NOTE)
        with (
            stage("drawing", (draws or 1) * sampler.draw_seconds / workers),
            closing(_patterns(sampler, draws, workers, seed)) as stream,
        ):
            first = next(stream)  # kept for the picture
            patterns = itertools.chain([first], stream)
            system = crs.DEGREES if kind is GEOJSON else None
            placed = (crs.convert(points, where.stated_system, system) for points in patterns)
            write_patterns(file, placed, region, numbered=bool(draws), kind=kind)
    if plot is not None:
        _save_picture(plot, first, region, name)


def _note_distortion(system: str | None, window: Window) -> None:
    """Warn if the window's coordinate system does not keep distances."""
    region = given_layer(window).bounded_region
    with suppress(InputError):  # a scale that cannot be measured is no obstacle to a draw
        if system and region and not crs.keeps_distances(region.midpoint[None], system):
            note(
                f"lengths and the intensity are in the units of {crs.name_of(system)}, which are "
                "not true distances; for those, convert the window to a local system such as UTM"
            )


def _patterns(
    sampler: Sampler, draws: int | None, workers: int, seed: int | None
) -> Generator[Points, None, None]:
    if draws is None:
        yield sampler.draw(rng=seed)
    else:
        yield from iter_samples(sampler, draws=draws, workers=workers, rng=seed)


def _save_picture(path: str, points: Points, window: Window, name: str) -> None:
    from dppcore import plot

    dim = given_layer(window).dim
    with saved_figure(path, 6, 1.8 if dim == 1 else 6) as figure:
        axes = figure.add_subplot(projection="3d" if dim == 3 else None)
        plot.pattern(points, window, ax=axes)
        count = "1 point" if len(points) == 1 else f"{len(points)} points"
        axes.set_title(f"{name}: {count}", parse_math=False)


sample = KernelCommands(_sample, kernels_only=False)
