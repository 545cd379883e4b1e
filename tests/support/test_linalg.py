import numpy as np
import pytest
import scipy.linalg

import dppcore as dpp
from dppcore import theory
from dppcore.support import lapack
from dppcore.toolkit import linalg
from laws import assert_count_law, disc_eigenvalues

RNG = np.random.default_rng(0)
SQUARE = RNG.normal(size=(30, 30)) + 1j * RNG.normal(size=(30, 30))
HERMITIAN = SQUARE + SQUARE.conj().T
FIRST_DRIVERS = ("eigh", "eigvalsh", "eigvals", "svd", "qr", "solve", "inv")


def raising(driver):
    def failing(*arguments, **options):
        raise np.linalg.LinAlgError("did not converge")

    return failing


def spoiling(factor):
    def spoil(driver):
        def spoiled(*arguments, **options):
            result = driver(*arguments, **options)
            return (
                tuple(factor * x for x in result) if isinstance(result, tuple) else factor * result
            )

        return spoiled

    return spoil


def break_numpy(monkeypatch, fault, names=FIRST_DRIVERS):
    for name in names:
        monkeypatch.setattr(np.linalg, name, fault(getattr(np.linalg, name)))


@pytest.mark.parametrize("fault", [raising, spoiling(np.nan), spoiling(1.0001)])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_failing_iteration_is_replaced(monkeypatch, fault, scale):
    values, singular = np.linalg.eigvalsh(HERMITIAN), np.linalg.svd(SQUARE[:, :9])[1]
    break_numpy(monkeypatch, fault, FIRST_DRIVERS[:4])
    found, vectors = linalg.eigh(scale * HERMITIAN)
    assert np.allclose(vectors * (found / scale) @ vectors.conj().T, HERMITIAN)
    assert np.allclose(linalg.eigvalsh(scale * HERMITIAN) / scale, values)
    assert np.allclose(np.sort(linalg.eigvals(scale * HERMITIAN).real) / scale, values)
    assert np.allclose(linalg.svdvals(scale * SQUARE[:, :9]) / scale, singular)
    for matrix in (SQUARE[:, :9], SQUARE[:9].real):
        left, strengths, right = linalg.svd(scale * matrix)
        assert np.allclose(left * (strengths / scale) @ right, matrix)


def test_the_tridiagonal_driver_and_its_second(monkeypatch):
    exact = 2 - 2 * np.cos(np.pi * np.arange(1, 41) / 41)
    assert np.allclose(linalg.eigvalsh_tridiagonal(np.full(40, 2.0), -np.ones(39)), exact)
    monkeypatch.setattr(lapack, "sterf", raising(None))
    assert np.allclose(linalg.eigvalsh_tridiagonal(np.full(40, 2.0), -np.ones(39)), exact)


def test_an_error_of_ours_when_every_driver_fails(monkeypatch):
    break_numpy(monkeypatch, raising)
    monkeypatch.setattr(scipy.linalg, "eigh", raising(None))
    with pytest.raises(dpp.ToleranceError, match="no LAPACK driver"):
        linalg.eigh(HERMITIAN)
    with pytest.raises(dpp.ToleranceError, match="singular"):
        linalg.inv(np.zeros((3, 3)))


@pytest.mark.parametrize("method", ["rejection", "matrix", "tiled"])
def test_draws_keep_their_law_without_the_first_drivers(monkeypatch, method):
    break_numpy(monkeypatch, raising)
    kernel = dpp.make_kernel("palm-ginibre", beta=0.8)
    patterns = dpp.sample_many(kernel, dpp.Ball(2.5), draws=150, method=method, rng=0)
    assert_count_law([len(points) for points in patterns], disc_eigenvalues(2.5, 0.8, first=1))


def test_large_draws_and_theory_without_the_first_drivers(monkeypatch):
    kernel = dpp.make_kernel("fermi-sphere", n=221)
    expected = dpp.sample(kernel, rng=0)
    break_numpy(monkeypatch, raising)
    assert np.allclose(dpp.sample(kernel, rng=0), expected)
    sine = dpp.make_kernel("fermi-sphere-limit", dim=1)
    assert theory.count_pmf(sine, dpp.Box(0, 1))[0] == pytest.approx(0.170217421379185)


def test_the_draw_on_whose_tile_the_first_driver_can_fail():
    kernel = dpp.make_kernel("beta-ginibre", beta=0.44, intensity=1)
    sampler = dpp.Sampler(kernel, dpp.Box((0, 0), (50, 10)), method="tiled")
    counts = [len(sampler.draw(rng=seed)) for seed in range(1, 7)]
    assert abs(np.mean(counts) - 500) < 5 * np.sqrt(500 / 6)


@pytest.mark.parametrize("count", [0, 3])
def test_a_zero_matrix_is_no_failure(count):
    zeros = np.zeros((count, count))
    values = (
        linalg.eigh(zeros)[0],
        linalg.svd(zeros)[1],
        linalg.svdvals(zeros),
        linalg.eigvalsh(zeros),
    )
    assert np.array_equal(values, np.zeros((4, count)))
