"""Sizes that no method can draw are refused before the formula is searched."""

import itertools

import pytest

import dppcore as dpp
from dppcore_polynomial.kernels import _graded_degrees
from dppcore_tree.cells.partition import require_suitable

PLANE = {"exponents": [[0, 0]] * 2}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("jacobi", {"n": 10**5, **PLANE}),
        ("jacobi", {"n": 10**7, **PLANE}),
        ("jacobi", {"n": 60_000, "exponents": [[-0.5, 2]] * 3}),
        ("truncated-ginibre", {"n": 10**7}),
        ("conditioned-ginibre", {"n": 10**7, "radius": 3000}),
    ],
)
def test_a_hopeless_size_is_refused_without_a_search(name, parameters, monkeypatch):
    monkeypatch.setenv("DPPCORE_MEMORY_GB", "20")
    monkeypatch.setattr(
        "dppcore_tree.cells.partition.mass_by_cells", lambda *_: pytest.fail("it was searched")
    )
    with pytest.raises(dpp.TooLargeError):
        dpp.sample(dpp.make_kernel(name, **parameters))


def test_a_long_sum_still_suits_the_tree_on_a_small_window():
    kernel = dpp.make_kernel("jacobi", n=40_000, **PLANE)
    require_suitable(kernel, dpp.Box((0, 0), (0.1, 0.1)))
    with pytest.raises(dpp.NotApplicableError, match="terms"):
        require_suitable(kernel, kernel.domain)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_jacobi_degrees_are_graded_and_then_lexicographic(dim):
    ordered = sorted(itertools.product(range(4), repeat=dim), key=max)[:-3]
    assert list(map(tuple, _graded_degrees(len(ordered), dim))) == ordered
