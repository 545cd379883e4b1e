import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import dppcore as dpp
from dppcore.core.selection import FixedSizeSelection, IndependentSelection, centring_shift
from dppcore.spectra import MatrixSpectrum
from laws import assert_subset_law, likelihood_law, normalised


def spectrum_with(log_odds, **details):
    count = len(log_odds)
    logs = {
        "log_eigenvalues": -np.logaddexp(0, -log_odds),
        "log_complements": -np.logaddexp(0, log_odds),
    }
    return MatrixSpectrum(dpp.Items(count), np.eye(count), **logs, **details)


@given(
    st.lists(st.floats(-3, 3), min_size=1, max_size=6), st.sampled_from([-2000, 0, 2000]), st.data()
)
def test_fixed_size_selection_matches_enumeration_at_any_scale(log_odds, offset, data):
    size = data.draw(st.integers(0, len(log_odds)))
    selection = FixedSizeSelection(spectrum_with(np.array(log_odds) + offset), size)
    rng = np.random.default_rng(0)
    law = normalised(likelihood_law(np.diag(np.exp(log_odds))), lambda subset: len(subset) == size)
    assert_subset_law([selection.draw(rng) for _ in range(2000)], law)


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize("is_stacked", [False, True])
def test_modes_are_selected_by_their_odds_singly_and_together(size, is_stacked):
    log_odds, rng, draws = np.array([-2.5, -0.5, 0.5, 2]), np.random.default_rng(0), 20_000
    spectrum = spectrum_with(log_odds)
    selection = FixedSizeSelection(spectrum, size) if size else IndependentSelection(spectrum)
    if is_stacked:
        chosen = list(map(np.flatnonzero, selection.batch(draws, rng)))
    else:
        chosen = [selection.draw(rng) for _ in range(draws)]
    law = normalised(likelihood_law(np.diag(np.exp(log_odds))), lambda s: size in (None, len(s)))
    assert_subset_law(chosen, law)


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=40), st.integers(0, 8), st.data())
def test_the_shift_makes_the_wanted_size_the_mean_at_any_spread(values, digits, data):
    log_odds, wanted = np.array(values) * 10**digits, data.draw(st.integers(1, len(values) - 1))
    assert abs(expit(log_odds + centring_shift(log_odds, wanted)).sum() - wanted) < 1e-3


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_the_error_bound_covers_the_chance_of_a_dropped_mode(size):
    odds = np.array([2, 0.1, 1e-3, 1e-4, 1e-7])
    law = normalised(likelihood_law(np.diag(odds)), lambda subset: len(subset) == size)
    chance = sum(p for subset, p in law.items() if 4 in subset)
    bound = FixedSizeSelection(spectrum_with(np.log(odds[:4]), dropped_mass=1e-7), size).error_bound
    assert chance * (1 - 1e-6) <= bound < 20 * chance
