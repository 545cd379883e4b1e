import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dppcore as dpp
from dppcore.testing import strategies
from laws import assert_count_law, assert_distribution, counts_in, nystrom_eigenvalues

BERGMAN = dpp.make_kernel("bergman")


@given(st.floats(0.1, 0.95), strategies.seeds())
def test_counts_in_a_centred_disc(radius, seed):
    counts = list(map(len, dpp.sample_many(BERGMAN, dpp.Ball(radius), draws=150, rng=seed)))
    assert_count_law(counts, radius ** (2 * np.arange(1, 1000)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "inversion"])
def test_the_nearest_point_and_an_off_centre_disc(method):
    patterns = dpp.sample_many(BERGMAN, dpp.Ball(0.96), draws=400, method=method, rng=1)
    nearest = [np.linalg.norm(points, axis=1).min() for points in patterns]
    assert_distribution(
        nearest, lambda r: 1 - (1 - r ** (2 * np.arange(1, 2000)[:, None])).prod(axis=0)
    )
    part = dpp.Ball(0.45, (0.5, 0))
    assert_count_law(counts_in(part, patterns), nystrom_eigenvalues(BERGMAN, part, 25))


@pytest.mark.parametrize(
    "window",
    [
        dpp.Ball(0.4, (0.3, -0.45)),
        dpp.Box((0, -0.5), (0.8, 0.5)),
        dpp.Polygon([(0, 0), (0.93, 0), (0, 0.93)]),
    ],
)
def test_other_windows_follow_the_formula(window):
    counts = list(map(len, dpp.sample_many(BERGMAN, window, draws=1200, rng=2)))
    assert_count_law(counts, nystrom_eigenvalues(BERGMAN, window, 20))


def test_shifted_modes_reproduce_the_kernel():
    window = dpp.Ball(0.4, (0.3, -0.45))
    spectrum, x = BERGMAN.spectrum(window, 1e-12), window.uniform(20, rng=0)
    modes = spectrum.modes(x, np.arange(len(spectrum.eigenvalues)))
    assert np.allclose((modes * spectrum.eigenvalues) @ modes.conj().T, BERGMAN(x, x), rtol=1e-9)


def test_a_small_window_at_the_rim_gets_a_small_cover():
    window = dpp.Box((0.99998, -1e-5), (0.99999, 1e-5))
    cover = BERGMAN.cover(window)
    assert cover.encloses(window)
    assert BERGMAN.expected_count(cover) < 1


@pytest.mark.parametrize("window", [None, dpp.Ball(1), dpp.Box((0, 0), (0.8, 0.8))])
def test_windows_that_reach_the_rim_are_refused(window):
    with pytest.raises(dpp.InputError, match="strictly inside"):
        dpp.sample(BERGMAN, window)
