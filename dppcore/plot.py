"""Pictures, by matplotlib. Each function draws on `ax`, or on new axes, and returns the axes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dppcore.core.kernel import Kernel, require_kernel
from dppcore.errors import DPPError, InputError
from dppcore.stats import Envelope
from dppcore.stats.patterns import one_pattern
from dppcore.stats.voronoi import diagram, require_planar
from dppcore.support import validate
from dppcore.support.arrays import Array
from dppcore.support.indexes import aligned, index_of
from dppcore.transforms import palm
from dppcore.windows import Region, Window
from dppcore.windows.layers import given_layer, layer_count
from dppcore.windows.patch import product_grid

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.image import AxesImage
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path
except ImportError as error:
    raise DPPError(
        "dppcore.plot needs matplotlib; install it with `pip install matplotlib`"
    ) from error

__all__ = ["conditional_density", "curve", "pattern", "voronoi"]

_INK, _ACCENT, _FAINT = "#1f3a5f", "#c8553d", "#9aa5b1"
_ALL_DOTS, _LEAST_DOT, _LARGEST_DOT = 8000, 0.05, 16  # square points: dots shrink from 500 on
_WIRES = 37, 19  # every 10 degrees on a sphere


def pattern(
    points: ArrayLike, window: Window | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw points on a line, in the plane, in space or on the sphere.

    Args:
        points: An (n, d) pattern with d from 1 to 3, or (n,) items or points on a line.
        window: Its window, which is outlined or sets the limits of the axes. If it is `Layers`, the
            last column is the layer. Each layer then has its own colour, and on a line its own
            height.
        ax: The axes to draw on. By default those of a new figure. They need `projection="3d"` for
            three coordinates, and only then.
        **style: Passed to matplotlib's `scatter`.

    Returns:
        The axes.

    Examples:
        >>> disc = dpp.Ball(3)
        >>> points = dpp.sample(dpp.make_kernel("ginibre"), disc, rng=0)
        >>> axes = pattern(points, disc, color="black")
        >>> axes.get_xlabel(), axes.get_ylabel()
        ('x', 'y')
    """
    x = validate.finite_array("points", points) if window is None else window.as_points(points)
    x = x[:, None] if x.ndim == 1 else x
    count = 0 if window is None else layer_count(window)
    x, layers = (x[:, :-1], x[:, -1]) if count else (x, np.zeros(len(x)))
    if x.ndim != 2 or not 1 <= x.shape[1] <= 3:
        raise InputError(f"points must have 1 to 3 coordinates to be drawn, got shape {x.shape}")
    axes: Axes = _axes(ax, x.shape[1] == 3)
    if window is not None:
        _show_window(axes, given_layer(window))
    size = float(np.clip(_ALL_DOTS / max(len(x), 1), _LEAST_DOT, _LARGEST_DOT))
    if not {"c", "color"} & set(style):
        style |= {"c": _colors_of(layers, count)} if count else {"color": _INK}
    style = {"s": size, "linewidths": 0} | style
    if x.shape[1] == 1:
        style |= {"marker": "|", "s": 400 / max(count, 1), "linewidths": 0.8}
        axes.scatter(x[:, 0], layers, **style)
        is_items = window is not None and window.as_points([]).ndim == 1
        axes.set(yticks=[], xlabel="item" if is_items else "x")
        if count:
            axes.set(
                yticks=range(0, count, count // 10 + 1), ylim=(-0.5, count - 0.5), ylabel="layer"
            )
    else:
        axes.scatter(*x.T, **style)
        axes.set(aspect="equal", **{f"{name}label": name for name in "xyz"[: x.shape[1]]})
    return axes


def _colors_of(layers: Array, count: int) -> Array:
    """Distinct colours for a few layers, and a gradient for many."""
    few = colormaps["tab10"]
    return np.asarray(
        few(layers.astype(int)) if count <= few.N else colormaps["viridis"](layers / count)
    )


def _show_window(axes: Axes, window: Window) -> None:
    """Outline the window, or set the limits of the axes to it."""
    if not 0 < window.volume < np.inf:
        return
    if window.is_discrete:
        items = window.quadrature(0)[0]
        axes.set_xlim(items.min() - 0.5, items.max() + 0.5)
    elif (region := window.flat_region) is not None and region.dim == 2:
        _outline(axes, region)
    elif region is not None:
        ends = zip("xyz", *region.bounds, strict=False)
        axes.set(**{f"{name}lim": (low, high) for name, low, high in ends})
    elif window.intrinsic_dim == 2 and window.dim == 3:
        mesh = product_grid([np.linspace(0, 1, count) for count in _WIRES])
        for patch in window.patches():
            wires = patch.place(mesh)[0].T.reshape(3, *_WIRES)
            axes.plot_wireframe(*wires, color=_FAINT, linewidth=0.2)  # type: ignore[attr-defined]


def curve(
    r: ArrayLike,
    estimate: ArrayLike,
    theory: ArrayLike | None = None,
    *,
    envelope: Envelope | None = None,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw an estimate against distance, beside the exact curve and a simulation envelope.

    Args:
        r: The (m,) distances.
        estimate: The (m,) estimated values, drawn as a solid line.
        theory: The (m,) exact values, drawn as a dashed line.
        envelope: A result of `stats.envelope`. Its band is shaded at its own distances, and the
            legend gives its p-value.
        label: The label of the vertical axis, as plain text.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ginibre, disc, r = dpp.make_kernel("ginibre"), dpp.Ball(4), np.linspace(0, 2, 20)
        >>> estimate = dpp.stats.k_function(dpp.sample(ginibre, disc, rng=0), disc, r)
        >>> axes = curve(r, estimate, dpp.theory.k_function(ginibre, r), label="K(r)")
        >>> [line.get_label() for line in axes.lines]
        ['estimate', 'theory']
    """
    radii = validate.finite_array("r", r)
    axes: Axes = _axes(ax)
    if envelope is not None:
        name = f"{envelope.level:.0%} envelope, p = {envelope.p_value:.3g}"
        axes.fill_between(
            envelope.r,
            envelope.lower,
            envelope.upper,
            color=_FAINT,
            alpha=0.4,
            linewidth=0,
            label=name,
        )
    for name, values, color, line in (
        ("estimate", estimate, _INK, "-"),
        ("theory", theory, _ACCENT, "--"),
    ):
        if values is not None:
            heights = validate.finite_array(name, aligned(name, values, index_of(r)))
            if heights.shape != radii.shape:
                raise InputError(
                    f"{name} must have the shape of r, {radii.shape}, got {heights.shape}"
                )
            axes.plot(radii, heights, color=color, linestyle=line, label=name)
    axes.set_xlabel("r")
    axes.set_ylabel(label, parse_math=False)
    axes.legend(frameon=False)
    return axes


def voronoi(points: ArrayLike, window: Window, *, ax: Axes | None = None) -> Axes:
    """Draw Voronoi cells, cut off at the window and coloured by their number of sides.

    Hexagons are nearly white, cells with fewer sides are blue, and those with more are red. Unlike
    `stats.voronoi_cells`, it includes the cells that points outside could change.

    Args:
        points: An (n, 2) pattern of distinct points.
        window: Its window: a bounded region or a `Torus`, in two dimensions.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> disc = dpp.Ball(3)
        >>> axes = voronoi(disc.uniform(20, rng=0), disc)
        >>> len(axes.collections[-1].get_paths())  # one cell for each point
        20
    """
    x, flat = one_pattern(points, window)
    require_planar(flat)
    axes = pattern(x, flat, ax=ax, zorder=3)
    if len(x):
        found = diagram(x, flat)
        regions = (found.regions[region] for region in found.point_region[:-4])
        cells = [found.vertices[corners] + flat.flat_region.midpoint for corners in regions]
        patches = PolyCollection(
            cells,
            array=list(map(len, cells)),
            cmap="RdBu_r",
            clim=(1, 11),
            edgecolors=_FAINT,
            linewidths=0.5,
        )
        axes.add_collection(patches, autolim=False)
        patches.set_clip_path(_outline(axes, flat.flat_region))
    return axes


def conditional_density(
    kernel: Kernel,
    window: Window,
    points: ArrayLike,
    *,
    resolution: int = 200,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw the intensity of further points given those drawn so far, in one or two dimensions.

    $$\rho(u \mid X) = K(u, u) - K(u, X) K(X, X)^{-1} K(X, u)$$

    It is the intensity of `palm(kernel, points)`, shown as a curve on a line and as shades of blue
    in the plane. For a projection kernel it is the density of the sampler's next point, times the
    number left. See Hough, Krishnapur, Peres and Virág, "Determinantal processes and independence".

    Args:
        kernel: The process.
        window: The part to show: a bounded region or a `Torus`.
        points: The (n, d) points X drawn so far, in the window.
        resolution: The number of values along each axis, from 2 to 2000.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ginibre = dpp.make_kernel("ginibre")
        >>> axes = conditional_density(ginibre, dpp.Ball(3), [[0, 0], [1, 1]], resolution=50)
        >>> axes.images[0].get_array().shape
        (50, 50)
    """
    drawn, flat = one_pattern(points, require_kernel(kernel).resolve_window(window))
    if flat.dim > 2:
        raise InputError(f"window must have 1 or 2 dimensions to be drawn, got {flat.dim}")
    resolution = validate.integer("resolution", resolution, at_least=2, at_most=2000)
    density, cell = palm(kernel, drawn).diagonal, flat.flat_region
    if flat.dim == 1:
        axes = pattern(drawn, flat, ax=ax, color=_ACCENT)
        grid, values = _on_grid(cell, density, resolution)
        axes.plot(grid[:, 0], values, color=_INK)
        return axes
    axes = pattern(drawn, flat, ax=ax, color=_ACCENT, zorder=3)
    shade(axes, cell, density, resolution)
    return axes


def shade(axes: Axes, region: Region, density: Callable[[Array], Array], pixels: int) -> AxesImage:
    """Show a density over a planar region as an image, with so many pixels along each axis."""
    values = _on_grid(region, density, pixels)[1].reshape(pixels, -1).T
    (left, bottom), (right, top) = region.bounds
    limits = axes.get_xlim(), axes.get_ylim()
    image = axes.imshow(
        values, origin="lower", extent=(left, right, bottom, top), cmap="Blues", vmin=0
    )
    image.set_clip_path(_outline(axes, region))
    axes.set(xlim=limits[0], ylim=limits[1])
    return image


def _on_grid(region: Region, density: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    lower, upper = region.bounds
    grid = lower + (upper - lower) * product_grid([(np.arange(count) + 0.5) / count] * region.dim)
    inside = region.contains(grid)
    values = np.full(len(grid), np.nan)  # drawn as nothing
    values[inside] = density(grid[inside])
    return grid, values


def _axes(ax: Axes | None, three_dimensional: bool = False) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure().add_subplot(projection="3d" if three_dimensional else None)
    if (ax.name == "3d") != three_dimensional:
        raise InputError("ax must have projection='3d' for three coordinates, and only then")
    return ax


def _outline(axes: Axes, region: Region) -> PathPatch:
    patch = PathPatch(
        Path.make_compound_path(*(Path(ring, closed=True) for ring in region.boundary())),
        fill=False,
        edgecolor=_FAINT,
    )
    axes.add_patch(patch)
    axes.autoscale_view()
    return patch
