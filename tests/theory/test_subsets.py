import math
from dataclasses import dataclass

import mpmath
import numpy as np
import pytest

import dppcore as dpp
from dppcore import theory
from dppcore_finite import LEnsemble, Marginal, Projection, complement, condition, most_likely
from dppcore_survey import design
from sweep_rule import agrees


@dataclass(frozen=True)
class DiscreteSine(dpp.Kernel):
    count: int

    @property
    def domain(self):
        return dpp.Items(self.count)

    def __call__(self, x, y):
        return np.sinc((x[:, None] - y) / 2) / 2


def as_matrix(count):
    return Marginal(DiscreteSine(count)(np.arange(count), np.arange(count)))


def log_determinant(entry, count):
    with mpmath.workdps(120):
        rows = [[entry(i, j) for j in range(count)] for i in range(count)]
        return float(mpmath.log(abs(mpmath.det(mpmath.matrix(rows)))))


@pytest.mark.parametrize("build", [DiscreteSine, as_matrix])
@pytest.mark.parametrize(
    ("count", "taken", "answered"),
    [(10, 0, True), (20, 0, True), (30, 15, True), (30, 24, False), (40, 0, False)],
)
def test_eigenvalues_that_fade_into_rounding(build, count, taken, answered):
    exact = log_determinant(lambda i, j: mpmath.sincpi((i - j) / 2) / 2 - (i == j >= taken), count)

    def density(tolerance):
        return theory.log_density(build(count), range(taken), tolerance=tolerance)

    assert agrees(density, 1e-8, exact, scale=0.1 * (taken or -exact)) == answered


def test_a_smooth_similarity_has_no_sharp_rank():
    x = np.arange(25) / 8
    kernel = LEnsemble(np.exp(-((x[:, None] - x) ** 2)))
    with pytest.raises(dpp.ToleranceError, match="ridge"):
        theory.log_density(kernel, range(25))
    assert math.isfinite(
        theory.log_density(LEnsemble(kernel.matrix + 1e-6 * np.eye(25)), range(25))
    )


def test_what_cannot_happen_has_no_chance():
    plan = design(np.ones(10), 5)
    assert theory.log_hole_probability(plan, dpp.Items(4)) == -math.inf
    assert theory.log_density(plan, [], dpp.Items(4)) == -math.inf
    assert theory.log_density(plan, [0, 1, 4, 6, 8]) == -math.inf
    basis = np.random.default_rng(0).normal(size=(6, 3))
    basis[1] = 0.3 * basis[0]
    for kernel in (Projection(basis), Marginal(basis @ np.linalg.pinv(basis))):
        assert theory.log_hole_probability(kernel) == -math.inf
        assert theory.log_density(kernel, [0, 1, 2]) == -math.inf


@pytest.mark.parametrize("scale", [1, 1e-10, 1e-100, 0])
def test_conditioning_on_a_faint_item(scale):
    columns = np.random.default_rng(0).normal(size=(5, 5))
    matrix = columns @ columns.T / np.linalg.norm(columns, 2) ** 2 / 1.2
    scales = np.array([1, 1, scale, 1, 1])
    kernel = Marginal(matrix * np.outer(scales, scales))
    if not scale:
        with pytest.raises(dpp.InputError, match="can happen"):
            condition(kernel, include=[2])
        return
    exact = matrix.diagonal() - matrix[2] ** 2 / matrix[2, 2] + (np.arange(5) == 2)
    assert condition(kernel, include=[2]).diagonal(np.arange(5)) == pytest.approx(exact)
    others = condition(complement(kernel), exclude=[2]).diagonal(np.arange(5))
    assert others == pytest.approx(1 - exact)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_greedy_search_knows_the_usable_rank(scale):
    columns = (scale * np.random.default_rng(0).normal(size=(300, 8))).astype(np.float32)
    kernel = LEnsemble(columns @ columns.T)
    for call in (most_likely, lambda kernel, size: dpp.sample(kernel, size=size)):
        with pytest.raises(dpp.InputError, match="at most 8, the kernel's usable rank"):
            call(kernel, 12)
    assert len(most_likely(kernel, 8)) == 8


def test_thinning_a_kernel_that_is_not_hermitian():
    kernel = dpp.thin(LEnsemble([[1, 1], [-1, 1]]), lambda x: np.full(len(x), 0.5))
    assert theory.count_pmf(kernel) == pytest.approx([0.5, 0.4, 0.1])


@pytest.mark.parametrize("order", [2, 3])
def test_dominoes_that_every_tiling_meets(order):
    diamond, rng = dpp.make_kernel("aztec-diamond", n=order), np.random.default_rng(0)
    squares = [set(map(tuple, domino)) for domino in diamond.dominoes.tolist()]
    tilings = [(set(), set())]
    for square in sorted(set().union(*squares)):
        fitting = [item for item, own in enumerate(squares) if square in own]
        tilings = [x for x in tilings if square in x[1]] + [
            (items | {item}, covered | squares[item])
            for items, covered in tilings
            for item in fitting
            if not covered & squares[item]
        ]
    holes = [[0, 2, 3, 5], *(rng.permutation(len(squares))[: 2 * order] for _ in range(30))]
    shares = [np.mean([items.isdisjoint(hole) for items, _ in tilings]) for hole in holes]
    logs = [theory.log_hole_probability(diamond, dpp.Items(hole)) for hole in holes]
    assert 0 < shares.count(0) < len(holes)
    assert logs == pytest.approx([math.log(x) if x else -math.inf for x in shares])
    assert theory.log_density(diamond, sorted(tilings[0][0])[1:]) == -math.inf
