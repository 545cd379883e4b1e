import numpy as np
import pytest

import dppcore as dpp
from laws import assert_mean

make = dpp.make_kernel


def test_the_estimate_and_its_standard_error_on_the_circle():
    # The intensity is flat, and Σ cos(x) has variance 1/2 under the CUE.
    kernel, variance = make("cue", n=8), (2 * np.pi / 8) ** 2 / 2
    result = dpp.integrate(lambda x: 1 + np.cos(x[:, 0]), kernel, draws=2000, rng=0)
    assert abs(result.estimate - 2 * np.pi) < 5 * np.sqrt(variance / 2000)
    assert result.standard_error**2 * 2000 == pytest.approx(variance, rel=5 * np.sqrt(2 / 2000))


def test_vector_values_over_any_box():
    kernel, box = make("jacobi", n=16, exponents=[[0, 0]] * 2), dpp.Box((0, 1), (3, 5))
    result = dpp.integrate(
        lambda x: np.column_stack([x[:, 0] * x[:, 1], 1j * x[:, 0]]), kernel, box, draws=300, rng=1
    )
    nodes, weights = kernel.domain.quadrature(10)
    values = (
        np.column_stack([1.5 * (nodes[:, 0] + 1) * (2 * nodes[:, 1] + 3), 1.5 * (nodes[:, 0] + 1)])
        * 3
    )
    independent = weights @ (values**2 / kernel.diagonal(nodes)[:, None])  # bounds the variance
    assert np.all(abs(result.estimate - [54, 18j]) < 5 * np.sqrt(independent / 300))
    assert result.standard_error.shape == (2,)


def test_windows_that_are_often_empty():
    estimates = [
        dpp.integrate(lambda x: np.ones(len(x)), make("ginibre"), dpp.Ball(0.5), rng=seed)
        for seed in range(300)
    ]
    assert estimates[0].standard_error is None
    assert_mean([e.estimate for e in estimates], np.pi / 4, np.pi**2 / 4)


@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        (dpp.thin(make("ginibre"), lambda x: x[:, 0] > -2), dpp.Ball(3)),
        (make("truncated-ginibre", n=4), dpp.Ball(10)),
        (make("gue", n=5), None),
        (make("marginal", matrix=np.diag([0.5, 0])), None),
    ],
)
def test_a_vanishing_intensity_is_refused(kernel, window):
    with pytest.raises(dpp.InputError, match="would be biased"):
        dpp.integrate(lambda x: np.ones(len(x)), kernel, window)


def test_mass_far_from_the_points_and_periodic_windows_are_refused():
    with pytest.raises(dpp.InputError, match="would be biased"):
        dpp.integrate(lambda x: np.exp(-((abs(x[:, 0] - 15) - 15) ** 2)), make("gue", n=5))
    with pytest.raises(dpp.InputError, match="use a Box"):
        dpp.integrate(np.cos, make("gaussian", intensity=1, scale=0.5), dpp.Torus((1, 1)))


def test_a_vanishing_intensity_is_harmless_where_the_integrand_vanishes_too():
    kernel = dpp.thin(make("ginibre"), lambda x: x[:, 0] > 0)
    result = dpp.integrate(lambda x: x[:, 0] > 0, kernel, dpp.Ball(3), draws=200, rng=2)
    assert abs(result.estimate - 4.5 * np.pi) < 5 * np.sqrt(4.5 * np.pi**2 / 200)
