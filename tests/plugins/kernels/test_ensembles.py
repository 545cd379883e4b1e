"""The β-ensembles, against exact moments and, at β = 2, against the kernels."""

import numpy as np
import pytest
from scipy import special

import dppcore as dpp
from commands import assert_refused, run
from dppcore import theory
from laws import assert_count_law, assert_mean, counts_in

N, DRAWS = 5, 4000
BETAS = [0.05, 1, 3.7, 40]


def draws(name, **parameters):
    process = dpp.make_process(name, n=N, **parameters)
    return np.array(dpp.sample_many(process, draws=DRAWS, rng=0))[:, :, 0]


def assert_moments(values, moment):
    """The first two, with their variances from the first four."""
    for power in (1, 2):
        assert_mean(values**power, moment(power), moment(2 * power) - moment(power) ** 2)


@pytest.mark.parametrize("beta", BETAS)
def test_hermite(beta):
    x = draws("beta-hermite", beta=beta)
    shape = N / 2 + beta * N * (N - 1) / 4  # by scaling, half the sum of squares is a gamma
    assert_moments((x**2).sum(axis=1) / 2, lambda k: special.poch(shape, k))
    assert_moments(x.sum(axis=1) ** 2 / (2 * N), lambda k: special.poch(0.5, k))


@pytest.mark.parametrize("beta", BETAS)
def test_laguerre(beta):
    x, shapes = draws("beta-laguerre", beta=beta, alpha=-0.4), 0.6 + beta / 2 * np.arange(N)
    shape = 0.6 * N + beta * N * (N - 1) / 2  # by scaling, the sum is a gamma
    assert_moments(x.sum(axis=1), lambda k: special.poch(shape, k))
    # Selberg's integral gives the product's moments.
    logs = np.log(x).sum(axis=1)
    assert_mean(logs, special.digamma(shapes).sum(), special.polygamma(1, shapes).sum())


@pytest.mark.parametrize("beta", BETAS)
def test_jacobi(beta):
    x, steps = draws("beta-jacobi", beta=beta, a=1.5, b=-0.3), beta / 2 * np.arange(N)
    both = 3.2 + steps + steps[-1]
    for side, own in (((1 - x) / 2, 2.5 + steps), ((1 + x) / 2, 0.7 + steps)):
        mean, variance = (
            (special.polygamma(k, own) - special.polygamma(k, both)).sum() for k in (0, 1)
        )
        assert_mean(np.log(side).sum(axis=1), mean, variance)


@pytest.mark.parametrize("beta", BETAS)
def test_circular(beta):
    z, steps = np.exp(1j * draws("beta-circular", beta=beta)), 1 + beta / 2 * np.arange(N)
    # Keating and Snaith's cumulants of the log of the characteristic polynomial's modulus.
    second, fourth = (
        special.polygamma(1, steps).sum() / 2,
        7 / 8 * special.polygamma(3, steps).sum(),
    )
    logs = np.log(abs(1 - z)).sum(axis=1)
    assert_mean(logs, 0, second)
    assert_mean(logs**2, second, fourth + 2 * second**2)
    trace = N / steps[-1]
    assert_mean(abs(z.sum(axis=1)) ** 2, trace, 2 * trace**2)  # its fourth moment is below that


@pytest.mark.parametrize(
    ("name", "parameters", "kernel", "part"),
    [
        ("beta-hermite", {}, dpp.make_kernel("gue", n=N), dpp.Box(-1, 2)),
        ("beta-laguerre", {"alpha": 2}, dpp.make_kernel("laguerre", n=N, alpha=2), dpp.Box(1, 7)),
        (
            "beta-jacobi",
            {"a": 3},
            dpp.make_kernel("jacobi", n=N, exponents=[3, 0]),
            dpp.Box(-0.8, 0.2),
        ),
        ("beta-circular", {}, dpp.make_kernel("cue", n=N), dpp.Box(1, 3.5)),
    ],
)
def test_beta_two_is_the_kernel(name, parameters, kernel, part):
    x, weights = part.quadrature(0, 40)
    eigenvalues = np.linalg.eigvalsh(kernel(x, x) * np.sqrt(np.outer(weights, weights)))
    assert_count_law(counts_in(part, draws(name, beta=2, **parameters)[..., None]), eigenvalues)


@pytest.mark.parametrize("name", ["beta-hermite", "beta-laguerre", "beta-jacobi", "beta-circular"])
def test_extremes_and_refusals(name):
    for n, beta in ((1, 1), (2, 1e-100), (7, 1e-9), (8, 1e100)):
        process = dpp.make_process(name, n=n, beta=beta)
        assert process.domain.contains(dpp.sample(process, size=n, rng=0)).sum() == n
    with pytest.raises(dpp.InputError, match="determinantal"):
        theory.count_variance(process)
    with pytest.raises(dpp.InputError, match="make_process"):
        dpp.make_kernel(name, n=3, beta=1)
    assert len(run("sample", name, "--n", 6, "--beta", 4).rows) == 7
    assert_refused(run("sample", name, "--n", 6, "--beta", 0), "beta")
    assert_refused(run("check", name), "not determinantal")
