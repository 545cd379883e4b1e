"""Slivers without data along a window's edge, which a map has if it was clipped to that window."""

from collections.abc import Sequence

import numpy as np

from dppcore.stats.study import Study
from dppcore.support.resources import require_memory
from dppcore.windows import Raster, Region
from dppcore.windows.cells import cells_in

# In pixels: up to two lie between a filled one and its source, as in a polygon's sharp corners.
_REACH = 3
_MOST_BARE = 0.1  # of a window; clipping leaves 5% of a disc that is only ten pixels wide
_PIXEL_BYTES = 64  # for the distance transform, and the values three times over


def without_slivers(raster: Raster, name: str, study: Study) -> tuple[Raster, list[str]]:
    """The map with its slivers filled, and a note; or as it is, if it has none or other gaps."""
    if not (share := bare_share(raster, [window.flat_region for window in study.by_window()])):
        return raster, []
    return _extended(raster), [
        f"covariate {name!r} has no data in slivers along the window's edge ({100 * share:.2g}% "
        "of its area), which take the value of the nearest pixel"
    ]


def bare_share(raster: Raster, windows: Sequence[Region]) -> float | None:
    """The share of the windows that has no data, or `None` if that is more than slivers."""
    bare_area = 0.0
    reach = _REACH * raster._fineness * raster._pixels.sides.max()
    for window in windows:
        cells = cells_in(window, [raster._pixels.lines])
        bare = ~raster._pixels.under(cells.nodes)[2]
        bare_area += cells.areas[bare].sum()
        if bare.any() and window.distance_to_boundary(cells.nodes[bare]).max() > reach:
            return None
    if not bare_area:
        return 0.0
    share = float(bare_area / sum(window.volume for window in windows))
    if share > _MOST_BARE:
        return None
    extended = _extended(raster)._pixels  # its lines also cut what lay beyond the map's frame
    is_covered = all(extended.under(cells_in(x, [extended.lines]).nodes)[2].all() for x in windows)
    return share if is_covered else None


def _extended(raster: Raster) -> Raster:
    """The map, in which pixels without data that lie near one with data have its value."""
    from scipy.ndimage import distance_transform_edt

    reach = _REACH * raster._fineness
    require_memory(
        _PIXEL_BYTES * raster.values.size, "filling a map's slivers", "use a coarser map"
    )
    values = np.pad(raster._readable, reach, constant_values=np.nan)
    distances, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
    values = np.where(distances <= reach, values[tuple(nearest)], np.nan)
    margin = reach * raster._pixels.sides
    return Raster(values, raster.lower - margin, raster.upper + margin, crs=raster.crs)
