import numpy as np
import pytest

import dppcore as dpp
import laws
from dppcore.support import circular


@pytest.mark.parametrize(
    ("n", "beta"), [(1, 2), (2, 2), (3, 0.1), (200, 2), (60, 0.01), (40, 1e-100), (200, 1e100)]
)
def test_the_phase_gives_the_matrix_s_eigenvalues(n, beta):
    rng = np.random.default_rng(n)
    logs = np.append(
        -rng.standard_exponential(n - 1) / (beta / 2 * np.arange(n - 1, 0, -1)), -np.inf
    )
    coefficients = np.sqrt(-np.expm1(logs)) * np.exp(2j * np.pi * rng.random(n))
    wanted = circular._from_matrix(coefficients, np.exp(logs / 2)) % (2 * np.pi)
    # A unitary matrix's eigenvalues are perfectly conditioned.
    assert np.allclose(np.sort(circular._from_phase(coefficients)), np.sort(wanted), 0, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kernel",
    [dpp.make_kernel("cue", n=150), dpp.make_kernel("fermi-sphere", n=151, dim=1, intensity=3)],
)
def test_traces_of_powers_have_their_variance(kernel):
    angles = np.array(dpp.sample_many(kernel, draws=300, method="matrix", rng=0))[..., 0]
    powers = np.array([1, 2, 7, 40, 149, 200])
    traces = np.exp(2j * np.pi * angles[..., None] * powers / kernel.domain.volume).sum(axis=1)
    # Diaconis and Shahshahani: they are all but complex Gaussian, of variance min(power, n).
    laws.assert_mean(abs(traces) ** 2 / np.minimum(powers, kernel.n), 1, 1)


@pytest.mark.parametrize("n", [1, 6, 7])
def test_the_closed_form_is_the_sum_over_the_waves(n):
    x = np.array([[0], [1e-9], [2], [2 * np.pi - 1e-9], [2 * np.pi], [-7]])
    waves = np.cos((x - x.T)[..., None] * (np.arange(n) - (n - 1) / 2)).sum(axis=2) / (2 * np.pi)
    assert np.allclose(dpp.make_kernel("cue", n=n)(x, x), waves, 0, 1e-13)
