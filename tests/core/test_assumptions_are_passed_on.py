"""A method that hands its work to another must hand back what that one assumed."""

from dataclasses import dataclass

import numpy as np
import pytest

import dppcore as dpp
from dppcore.spectra import FourierSpectrum

SENTENCE = "the five waves were taken to be all"
CIRCLE = dpp.Torus(1)


@dataclass(frozen=True)
class Waves(dpp.Kernel):
    domain = CIRCLE

    def __call__(self, x, y):
        return np.cos(2 * np.pi * np.multiply.outer(x - y.T, np.arange(-2, 3))).sum(axis=2) / 2

    def cover(self, window, tolerance=1e-6):
        return CIRCLE

    def spectrum(self, window, tolerance=1e-6):
        spectrum = FourierSpectrum(CIRCLE, np.arange(-2, 3)[:, None], np.full(5, 0.5))
        spectrum.assumptions = (SENTENCE,)
        return spectrum


@pytest.mark.parametrize(
    ("kernel", "method", "size"),
    [
        (Waves(), "rejection", None),
        (Waves(), "retry", 2),
        (dpp.thin(Waves(), 0.5), "parent", None),
        (dpp.thin(Waves(), 0.5), "rejection", None),
        (dpp.dilate(Waves(), 2), "rejection", 2),
        (dpp.palm(Waves(), [0.5]), "palm", None),
        (dpp.palm(Waves(), [0.5]), "rejection", None),
        (dpp.superpose(Waves(), Waves()), "parent", None),
    ],
)
def test_the_assumption_of_a_spectrum_reaches_the_sampler_once(kernel, method, size):
    assert dpp.Sampler(kernel, method=method, size=size).assumptions == (SENTENCE,)


def test_a_single_sentence_is_one_assumption():
    class OnePoint(dpp.Method):
        def estimate(self, request):
            return dpp.Cost(1e-5)

        def prepare(self, request):
            return dpp.Plan(lambda rng: request.window.uniform(1, rng=rng), assumptions="n is 1")

    assert dpp.Sampler(dpp.make_kernel("cue", n=1), method=OnePoint()).assumptions == ("n is 1",)
