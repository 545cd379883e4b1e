"""The sites of an unbounded window on a lattice at which a kernel has any intensity."""

import math

import numpy as np

from dppcore.core.kernel import Kernel
from dppcore.formulas.probes import at_every_scale, search_centres
from dppcore.support.arrays import Array, Points
from dppcore.support.memo import cached_per_call
from dppcore.windows import Box, Euclidean, Window
from dppcore.windows.layers import layer_count, one_layer
from dppcore.windows.patch import in_layer, product_grid

_MOST_SITES = 1e6  # that are read, and the farthest step from a centre; squares then fit in int64
_PER_OCTAVE = 8  # trials for each doubling of that step
_MARGIN = 8  # sites, beside a quarter of the support's width


def is_unbounded_on_lattice(domain: Window, window: Window) -> bool:
    """Whether the window is the whole lattice or a box with an infinite side, in any layers."""
    part, lattice = one_layer(window), one_layer(domain)
    is_box = part == lattice or (Box.is_shape_of(part) and part.dim == lattice.dim)
    return domain.is_discrete and math.isinf(domain.volume) and is_box and math.isinf(part.volume)


@cached_per_call
def support_box(kernel: Kernel, window: Window) -> Box | None:
    """A box in the window around which the intensity is 0; `None` if none was found.

    It ends only where the intensity underflows, so that a tail or a fixed size loses nothing.
    """
    domain, (lower, upper) = kernel.domain, one_layer(window).coordinate_bounds

    def intensity(places: Points) -> Array:
        sites, layers = np.rint(places).astype(np.int64), range(layer_count(domain))
        copies = [in_layer(sites, layer) for layer in layers] or [sites]
        return np.asarray(sum(abs(kernel.diagonal(x)) for x in copies))

    landmarks = domain.as_points(np.rint(kernel.landmarks), "landmarks")[:, : len(lower)]
    centres = np.vstack(
        [search_centres(x, landmarks) for x in (one_layer(window), Euclidean(len(lower)))]
    )
    around = Box(centres.min(axis=0) - _MOST_SITES, centres.max(axis=0) + _MOST_SITES)
    probes = at_every_scale(intensity, around, np.unique(centres, axis=0), _PER_OCTAVE, 1e9)
    occupied = np.rint(probes.points[probes.values > 0])
    if not len(occupied):
        return None
    inside = occupied[((occupied >= lower) & (occupied <= upper)).all(axis=1)]
    first = last = np.clip(occupied[0], np.ceil(lower), np.floor(upper))
    if len(inside):
        first, last = inside.min(axis=0), inside.max(axis=0)
    while True:  # until a margin has been read in full, and is empty
        margin = (last - first) // 4 + _MARGIN
        start, stop = np.ceil(lower.clip(first - margin)), np.floor(upper.clip(max=last + margin))
        if (stop - start + 1).prod() > _MOST_SITES:
            return None
        sites = product_grid([np.arange(a, b + 1) for a, b in zip(start, stop, strict=True)])
        held = np.vstack([first, last, sites[intensity(sites) > 0]])
        if np.array_equal([first, last], wider := (held.min(axis=0), held.max(axis=0))):
            return Box(lower.clip(first - 0.5), upper.clip(max=last + 0.5))
        first, last = wider
