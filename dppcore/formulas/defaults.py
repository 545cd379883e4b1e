"""The defaults of a kernel's optional methods, found from its formula alone."""

import math

from dppcore.core.defaults import Defaults
from dppcore.core.kernel import Kernel, Locality
from dppcore.core.spectrum import Spectrum
from dppcore.formulas.formula import evaluate_diagonal
from dppcore.formulas.locality import verify_locality
from dppcore.formulas.mass import SCATTERED, mass_of, scattered_mass
from dppcore.formulas.ranges import reach_in
from dppcore.formulas.sites import is_unbounded_on_lattice, support_box
from dppcore.formulas.spectrum.cost import numerical_cost, rotational_cost, slow_convergence
from dppcore.formulas.spectrum.numerical import numerical_spectrum, suits_rotation
from dppcore.formulas.spectrum.proposals import EnvelopeProposals
from dppcore.spectra import ListingCost
from dppcore.support.arrays import Array, Points
from dppcore.support.cost import Cost
from dppcore.windows import Layers, Window
from dppcore.windows.layers import layer_count, one_layer

_MODE_SECONDS, _MODE_BYTES = 1e-6, 100  # a guess at listing one mode of a closed form
_ALL_ITEMS = 20_000  # up to which a rough mean reads the formula at every item


class NumericalDefaults(Defaults):
    """Quadrature for the mean count, and a Nyström discretisation for the spectrum."""

    def diagonal(self, kernel: Kernel, x: Points) -> Array:
        return evaluate_diagonal(kernel, x)

    def expected_count(self, kernel: Kernel, window: Window) -> float:
        if window.is_discrete and math.isinf(window.volume):
            return math.inf
        is_costly = type(kernel).diagonal is Kernel.diagonal and window.volume > _ALL_ITEMS
        if window.is_discrete and is_costly:
            return window.volume * float(kernel.diagonal(window.uniform(SCATTERED, rng=0)).mean())
        if window.is_discrete or (window.intrinsic_dim > 3 and math.isfinite(window.volume)):
            nodes, weights = window.quadrature(0.0, -4)
            return float(weights @ kernel.diagonal(nodes))
        if (count := scattered_mass(kernel, window)) is not None:
            return count
        mass = mass_of(kernel, window) if window.intrinsic_dim <= 3 else None
        return math.inf if mass is None else max(mass.total, 0.0)

    def spectrum(self, kernel: Kernel, window: Window, tolerance: float) -> Spectrum:
        return numerical_spectrum(kernel, window, tolerance)

    def spectrum_cost(self, kernel: Kernel, window: Window, tolerance: float) -> Cost:
        count = kernel.expected_count(window)
        if kernel.cover(window, tolerance) == window:
            return ListingCost(_MODE_SECONDS * count, _MODE_BYTES * count, count)
        if math.isfinite(count) and suits_rotation(kernel, window, count):
            return rotational_cost(count)
        locality = kernel.locality(tolerance)
        # On a line, a short range adds few modes to those that the layers' count implies.
        region = (one_layer(window) if window.intrinsic_dim > 1 else window).bounded_region
        if locality is not None or region is None or not region.volume:
            return numerical_cost(window, count, locality.reach if locality else None)
        reach, is_rough = reach_in(kernel, window, tolerance)
        return numerical_cost(window, count) + slow_convergence(region, reach, is_rough)

    def support(self, kernel: Kernel, window: Window) -> Window:
        is_unbounded = is_unbounded_on_lattice(kernel.domain, window)
        if not is_unbounded or (box := support_box(kernel, window)) is None:
            return window
        return Layers(box, layer_count(window)) if layer_count(window) else box

    def verify_locality(self, locality: Locality, tolerance: float) -> float:
        return verify_locality(locality, tolerance)

    def proposals(self, spectrum: Spectrum) -> EnvelopeProposals:
        return EnvelopeProposals(spectrum)
