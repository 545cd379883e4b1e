import numpy as np
import pytest

import dppcore as dpp
from dppcore.core.complement import OrthogonalComplement
from dppcore.core.rejection import Selected, draw_projection
from dppcore.toolkit import ChainRule
from formulas import Sine
from laws import assert_mean
from oracle import sequential_rejection


class Recorder:
    """Notes each proposal and the uniform number that it is judged by."""

    def __init__(self, proposal):
        self.proposal, self.rng = proposal, np.random.default_rng(5)
        self.points, self.ceilings, self.uniforms = [], [], []

    def draw(self, count, _):
        points, ceiling = self.proposal.draw(count, self.rng)
        self.points.extend(points)
        self.ceilings.extend([None] * count if ceiling is None else ceiling)
        return points, ceiling

    def random(self, count):
        self.uniforms.extend(values := self.rng.random(count))
        return values


@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        (dpp.make_kernel("ginibre"), dpp.Ball(3)),
        (dpp.make_kernel("ginibre"), dpp.Ball(13)),
        (dpp.make_kernel("fermi-sphere", n=109), dpp.make_kernel("fermi-sphere", n=109).domain),
        (dpp.make_kernel("ginibre"), dpp.Ball(18)),  # banded, with blocked reflections
        (dpp.make_kernel("bergman"), dpp.Ball(0.99)),
        (dpp.make_kernel("cue", n=280), dpp.Torus(2 * np.pi)),
        (Sine(), dpp.Box(0, 40)),
        (
            dpp.make_kernel("projection", basis=np.random.default_rng(0).normal(size=(300, 270))),
            dpp.Items(300),
        ),
    ],
)
def test_blocks_accept_exactly_what_the_sequential_algorithm_does(kernel, window):
    spectrum = kernel.spectrum(window, 1e-6)
    indices = np.flatnonzero(
        np.random.default_rng(1).random(len(spectrum.eigenvalues)) < spectrum.eigenvalues
    )
    recorder = Recorder(spectrum.proposal(indices))
    points = draw_projection(
        Selected(spectrum, indices), dpp.Proposal(recorder.proposal.mass, recorder.draw), recorder
    )
    accepted = sequential_rejection(
        lambda x: spectrum.modes(x, indices),
        np.array(recorder.points),
        recorder.ceilings,
        recorder.uniforms,
    )
    assert np.array_equal(points, np.array(recorder.points)[accepted])


@pytest.mark.parametrize("radius", [8, 45])
def test_modes_outside_the_band_are_below_rounding(radius):
    window = dpp.Ball(radius)
    spectrum = dpp.make_kernel("palm-ginibre").spectrum(window, 1e-6)
    points, indices = window.uniform(300, rng=0), np.arange(len(spectrum.eigenvalues))
    first, last = spectrum.bands(points)
    outside = (indices < first[:, None]) | (indices >= last[:, None])
    assert outside.any()
    assert abs(spectrum.modes(points, indices)[outside]).max() < 1e-15


def test_reflections_cope_with_rows_that_are_already_coordinate_vectors():
    complement = OrthogonalComplement(300)
    complement.remove(np.eye(300)[:180])
    assert abs(complement.basis[:, :180]).max() < 1e-15
    assert np.allclose(complement.basis @ complement.basis.T, np.eye(120))


class Flat(dpp.Spectrum):
    height = 2.0

    def modes(self, points, indices):
        return np.ones((len(points), len(indices)))

    def proposal(self, indices):
        return dpp.Proposal(2.0, lambda n, rng: (rng.random((n, 1)), np.full(n, self.height)))


@pytest.mark.parametrize(
    ("height", "message"), [(1.9, "above its envelope"), (2.0, "not orthonormal")]
)
def test_a_broken_spectrum_raises_and_never_clips_or_hangs(height, message):
    spectrum = Flat(dpp.Box(0, 1), [1.0, 1.0])
    spectrum.height = height
    with pytest.raises(dpp.SamplingError, match=message):
        dpp.RejectionDrawer().draw(spectrum, np.arange(2), np.random.default_rng(0))


def two_waves(x, y):
    return 1 + np.exp(2j * np.pi * (x - y.T))


class Plain(ChainRule):
    """The projection `two_waves`. It asks for the thresholds of the rows `checked` only."""

    known, checked = np.empty((0, 1)), slice(None)

    def screen(self, points, thresholds):
        self.batch, known = points, self.known
        thresholds(np.full(len(points), 2.0)[self.checked], self.checked)
        solved = np.linalg.solve(two_waves(known, known), two_waves(known, points))
        return np.arange(len(points)), two_waves(points, points) - two_waves(points, known) @ solved

    def accept(self, chosen):
        self.known = np.vstack([self.known, self.batch[chosen]])


def flat(height):
    def draw(count, rng):
        return rng.random((count, 1)), np.full(count, height)

    return dpp.Proposal(height, draw, estimated=True)


@pytest.mark.parametrize("height", [3.0, 0.7])
def test_a_chain_rule_of_ones_own_has_the_exact_law_even_under_a_low_envelope(height):
    rng = np.random.default_rng(0)
    gaps = np.array([np.diff(Plain().draw(2, flat(height), rng)[:, 0])[0] for _ in range(600)])
    # The gap has the density 1 - cos(2π gap).
    assert_mean(np.cos(2 * np.pi * gaps), -1 / 2, 1 / 4)


def test_a_chain_rule_must_check_every_candidate_and_have_a_rank():
    rule, rng = Plain(), np.random.default_rng(0)
    with pytest.raises(dpp.InputError, match="rank"):
        rule.draw(0, flat(3.0), rng)
    rule.checked = slice(1, None)
    with pytest.raises(dpp.SamplingError, match="for every candidate"):
        rule.draw(2, flat(3.0), rng)


def test_no_modes_give_no_points():
    spectrum = Sine().spectrum(dpp.Box(0, 2))
    points = dpp.RejectionDrawer().draw(spectrum, np.arange(0), np.random.default_rng(0))
    assert points.shape == (0, 1)
