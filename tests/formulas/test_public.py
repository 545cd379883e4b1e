"""What `dppcore.formulas` promises to the author of a method."""

import math

import numpy as np
import pytest

import dppcore as dpp
from dppcore.formulas import (
    NotHermitianError,
    checked_matrix,
    columnwise,
    evaluate,
    mass,
    mass_by_cells,
)
from dppcore.support.memo import remembering
from formulas import Formula

POINTS = np.array([[0.0], [0.4], [1.1]])


def test_an_overflow_is_an_error_unless_it_is_allowed():
    def formula(x, y):
        return np.exp(1e3 * (x - y.T)) * np.sin(x - y.T) / (x - y.T)

    with pytest.raises(dpp.KernelError, match=r"x=\[1.1\], y=\[0.0\]"):
        evaluate(formula, POINTS, POINTS)
    values = evaluate(formula, POINTS, POINTS, finite=False)
    assert np.isinf(values[2, 0])
    assert values.diagonal() == pytest.approx(1, rel=1e-6)


def test_a_checked_matrix_is_hermitian_and_not_transposed():
    sine = Formula(lambda x, y: np.sinc(x - y.T), 1)
    assert np.array_equal(checked_matrix(sine, POINTS), np.sinc(POINTS - POINTS.T))
    with pytest.raises(dpp.KernelError, match="wrong shape"):
        checked_matrix(Formula(lambda x, y: np.sinc(y - x.T), 1), POINTS)
    with pytest.raises(NotHermitianError):
        checked_matrix(Formula(lambda x, y: np.sinc(x - y.T + 0.1), 1), POINTS)


def test_a_formula_that_needs_its_points_by_rows_keeps_them_so():
    x = np.random.default_rng(0).random((4, 2))
    by_rows = Formula(lambda x, y: np.exp(-(abs(x.view(complex) - y.view(complex).T) ** 2)), 2)
    assert columnwise(by_rows, x, x) is by_rows
    ginibre = dpp.make_kernel("ginibre")
    assert columnwise(ginibre, x, x) is not ginibre


def test_each_cell_has_the_mass_of_its_place():
    kernel = Formula(lambda x, y: np.exp(-((x - 3) ** 2 + (y.T - 3) ** 2) / 2) / np.pi**0.5, 1)
    cells = mass_by_cells(kernel, dpp.Box(-20, 30), 1e-9)
    assert len(cells.patches) > 2
    assert cells.masses.sum() == pytest.approx(1, abs=1e-9)
    for patch, lower, sides, volume, found in zip(*cells[:5], strict=True):
        start, end = np.sort(patch.place(np.array([lower, lower + sides]))[0][:, 0])
        assert volume == pytest.approx(end - start)
        assert found == pytest.approx((math.erf(end - 3) - math.erf(start - 3)) / 2, abs=1e-9)


def test_the_cells_share_the_cores_search_but_not_its_arrays(monkeypatch):
    kernel, window = Formula(lambda x, y: np.sinc(x - y.T), 1), dpp.Box(0, 5)
    with remembering():
        known = mass.mass_of(kernel, window)
        monkeypatch.setattr(mass, "intensity_mass", lambda *_: pytest.fail("it was searched again"))
        mass_by_cells(kernel, window).masses[:] = 0
    assert known.total == pytest.approx(5)


def test_a_symmetric_matrix_with_no_process_is_not_blamed_for_its_symmetry():
    class TooStrong(dpp.Kernel):
        domain = dpp.Items(2)

        def __call__(self, x, y):
            return np.full((len(x), len(y)), 0.7)

    with pytest.raises(dpp.KernelError, match=r"^the kernel gives a pattern on \[0, 1\] a neg"):
        checked_matrix(TooStrong(), np.arange(2), hermitian=False)
