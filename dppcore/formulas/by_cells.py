"""A read-only view of where a kernel has its mass, for plugins."""

from typing import NamedTuple

from dppcore.core.kernel import Kernel
from dppcore.formulas.mass import mass_of
from dppcore.formulas.trace import trace
from dppcore.support.arrays import Array
from dppcore.windows import Window
from dppcore.windows.patch import Patch


class CellMasses(NamedTuple):
    """The result of `mass_by_cells`, which describes the fields."""

    patches: tuple[Patch, ...]
    lower: Array
    sides: Array
    volumes: Array
    masses: Array
    errors: Array
    assumptions: tuple[str, ...]


def mass_by_cells(
    kernel: Kernel, window: Window, tolerance: float | None = None
) -> CellMasses | None:
    """The integral of the intensity over cells that are refined until it is smooth on each.

    Args:
        kernel: The kernel.
        window: A continuous window. If it is unbounded, the cells cover the part that has mass.
        tolerance: The error to aim at, relative to the whole mass, or `None` for a rough result.

    Returns:
        `None` if the mass is infinite, and otherwise a named tuple. Cell i is the image under
        `patches[i]` of the box in the unit cube with the corner `lower[i]` and the `sides[i]`. It
        has the volume `volumes[i]` and holds `masses[i]` points in the mean, with the estimated
        error `errors[i]`. A method that relies on the cells passes their `assumptions` to its plan.

    Examples:
        >>> cells = mass_by_cells(dpp.make_kernel("ginibre"), dpp.Ball(2))
        >>> round(float(cells.masses.sum()), 6)
        4.0
    """
    # The rough mass is cached under the two arguments with which the core asks for it.
    mass = mass_of(kernel, window) if tolerance is None else mass_of(kernel, window, tolerance)
    if mass is None:
        return None
    cells = mass.cells
    columns = cells.lower, cells.sides, cells.volumes, cells.masses, cells.errors
    lower, sides, volumes, masses, errors = (column.copy() for column in columns)
    patches = tuple(mass.patches[owner] for owner in cells.owners)
    return CellMasses(patches, lower, sides, volumes, masses, errors, mass.assumptions)


def total_mass(kernel: Kernel, window: Window, tolerance: float) -> float:
    """The integral of the intensity, on nodes that are closer than the kernel's resolution.

    So it finds dips and holes that lie between the nodes of `mass_by_cells`.

    Args:
        kernel: The kernel.
        window: A window that holds finitely many points.
        tolerance: The largest error, relative to the result. Missing it raises `ToleranceError`.

    Returns:
        The mean number of points.

    Examples:
        >>> round(total_mass(dpp.make_kernel("ginibre"), dpp.Ball(2), 1e-8), 6)
        4.0
    """
    return trace(kernel, window, tolerance)
