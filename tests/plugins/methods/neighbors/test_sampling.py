"""The method `neighbors`, against dense quadrature over the whole window."""

from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

import dppcore as dpp
from dppcore.testing import check_kernel
from laws import assert_count_law, assert_mean, nystrom_eigenvalues
from misleading import Coupled, Echoing, NearlyGaussian, Pinched, Stencilled, bell

LINE = Pinched(scale=0.45, place=(15.0,), width=6.0, least=0.25)
PLANE = Pinched(scale=0.45, dim=2, place=(2.0, 3.0), width=3.0, least=0.35)
SPACE = NearlyGaussian(scale=0.4, dim=3)


@dataclass(frozen=True)
class Spinning(dpp.Kernel):
    """Two layers on a line, with a complex coupling and a phase that no gauge removes."""

    domain = dpp.Layers(dpp.Euclidean(1), 2)

    def __call__(self, x, y):
        mixing = np.array([[0.6, 0.3j], [-0.3j, 0.4]])[
            np.ix_(*(z[:, 1].astype(int) for z in (x, y)))
        ]
        waves = (1 + 0.5 * np.exp(3j * (x[:, :1] - y[:, 0]))) / 1.5
        return mixing * waves * bell(x[:, :1], y[:, :1], 0.6)


def sampler_of(kernel, window, **options):
    return dpp.Sampler(kernel, window, method="neighbors", **options)


def dense_kernel(kernel, cell, others, points):
    """The Nyström matrix of `cell` given all the `others`, by one plain Schur complement."""
    given = np.concatenate([*(x.nodes for x in others), points])
    roots = np.concatenate([*(x.roots for x in others), np.ones(len(points))])
    pivot = roots[:, None] * kernel(given, given) * roots
    pivot -= np.diag(np.arange(len(given)) < len(given) - len(points))
    side = roots[:, None] * kernel(given, cell.nodes) * cell.roots
    own = cell.roots[:, None] * kernel(cell.nodes, cell.nodes) * cell.roots
    return own - side.conj().T @ np.linalg.solve(pivot, side)


@pytest.mark.parametrize(
    ("kernel", "window", "tolerance"),
    [
        (LINE, dpp.Box(0, 50), 1e-6),
        (LINE, dpp.Box(0, 50), 1e-9),
        (Spinning(), dpp.Box(0, 45), 1e-6),
        pytest.param(PLANE, dpp.Box((0, 0), (5, 6)), 1e-4, marks=pytest.mark.slow),
        pytest.param(SPACE, dpp.Box((0, 0, 0), (1, 1, 4)), 1e-2, marks=pytest.mark.slow),
    ],
)
def test_each_cell_has_its_kernel_given_all_earlier_cells(kernel, window, tolerance):
    sampler = sampler_of(kernel, window, tolerance=tolerance, repeated=False)
    sweep, rng, errors = sampler._plan.draw, np.random.default_rng(0), []
    found, rules = sweep.by_cell(rng), sweep.rules
    assert len(found) >= 3
    for index in sorted(found)[1:]:
        earlier = [x for x in found if x < index]
        others = [rules.cell(x, sweep.levels[x].given + 2) for x in earlier]
        points = np.concatenate([found[x] for x in earlier])
        matrix, apply = sweep.set_up(index).given(sweep.near(index, found))
        # The kernel that is drawn from: the modes, at other places than their nodes.
        finer = rules.cell(index, sweep.levels[index].own + 2)
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-13
        features = finer.weighted(apply(finer.nodes, vectors[:, kept] / np.sqrt(values[kept])))
        exact = dense_kernel(kernel, finer, others, points)
        gap = np.linalg.eigvalsh(features @ features.conj().T - exact)
        largest = np.linalg.eigvalsh(exact)[::-1][: len(values)]
        errors.append([abs(gap).sum(), abs(largest - values[::-1]).sum()])
    # Three approximations add up, each within the bound.
    assert np.all(np.sum(errors, axis=0) / sampler.expected_count <= 3 * sampler.error_bound)
    assert sampler.error_bound <= tolerance


@pytest.mark.slow
def test_the_count_in_a_triangle():
    window = dpp.Polygon([(0, 0), (4, 0), (0, 4)])
    sampler = sampler_of(PLANE, window, tolerance=1e-3)
    counts = [len(sampler.draw(rng=seed)) for seed in range(100)]
    assert_count_law(counts, nystrom_eigenvalues(PLANE, window))


@pytest.mark.slow
def test_the_count_and_close_pairs_across_borders():
    kernel, window, draws = NearlyGaussian(scale=0.5), dpp.Box(0, 40), 500
    sampler = sampler_of(kernel, window, tolerance=1e-3)
    patterns = [sampler.draw(rng=seed) for seed in range(draws)]
    rules = sampler._plan.draw.rules
    cells = [rules.cell(x, 18) for x in np.ndindex(rules.grid.shape)]
    nodes, roots = np.vstack([x.nodes for x in cells]), np.hstack([x.roots for x in cells])
    eigenvalues = np.linalg.eigvalsh(kernel(nodes, nodes) * np.outer(roots, roots))
    assert_count_law([len(x) for x in patterns], eigenvalues)

    def close_and_apart(x):
        owners = x // rules.grid.sides
        return bell(x, x, 0.3) * (owners != owners.T) / 2

    sums = [close_and_apart(x).sum() for x in patterns]
    terms = close_and_apart(nodes) * np.outer(roots, roots) ** 2
    mean = (terms * (1 - kernel(nodes, nodes) ** 2)).sum()
    # By Fischer's inequality, triples add at most as much as for independent points.
    squares = 2 * (terms * close_and_apart(nodes) * (1 - kernel(nodes, nodes) ** 2)).sum()
    variance = squares + 4 * (terms.sum(axis=1) ** 2 / roots**2).sum()
    assert_mean(sums, mean, variance)
    assert terms.sum() - mean > 5 * np.sqrt(variance / draws)  # independent cells would fail


@pytest.mark.slow
def test_the_harness_passes_it():
    check_kernel(LINE, window=dpp.Box(8, 22), method="neighbors", draws=100)


def test_a_seed_gives_one_pattern_whether_the_set_up_is_shared_or_pickled():
    window = dpp.Box(0, 60)
    shared, streamed = (sampler_of(LINE, window, repeated=x) for x in (True, False))
    assert shared._plan.draw.shared
    assert not streamed._plan.draw.shared
    for other in (streamed, cloudpickle.loads(cloudpickle.dumps(shared))):
        np.testing.assert_array_equal(shared.draw(rng=1), other.draw(rng=1))
    assert "trial patterns" in shared.assumptions[0]


@pytest.mark.slow
def test_a_size_is_met():
    assert len(dpp.sample(LINE, dpp.Box(0, 15), size=16, method="neighbors", rng=0)) == 16


@pytest.mark.parametrize(
    ("kernel", "window", "reason"),
    [
        (dpp.make_kernel("ginibre"), dpp.Box((0, 0), (40, 40)), "near 1"),
        (NearlyGaussian(scale=1.005 / np.pi**0.5), dpp.Box(0, 500), "near 1"),
        (
            Echoing(scale=0.2, dim=2, shift=(25.0, 0.0)),
            dpp.Box((0, 0), (40, 40)),
            "far points|too long",
        ),
        (Coupled(scale=0.25, dim=2, places=((3, 3), (18, 18))), dpp.Box((0, 0), (21, 21)), "far p"),
        (Stencilled(scale=0.4, place=(20.0,), radius=1.3), dpp.Box(0, 50), "rough|narrow"),
        (dpp.make_kernel("gaussian", intensity=1, scale=0.4), dpp.Torus((30, 30)), "flat space"),
        (dpp.make_kernel("bergman"), dpp.Ball(0.9), "domain must hold"),
    ],
)
def test_it_declines_where_cells_cannot_serve(kernel, window, reason):
    with pytest.raises(dpp.NotApplicableError, match=reason):
        sampler_of(kernel, window)


@pytest.mark.parametrize(
    "kernel",
    [
        NearlyGaussian(scale=0.7),
        Pinched(scale=0.4, place=(20.0,), width=4.0, least=0.8),
        Echoing(scale=0.2, shift=(0.5,), strength=1.3),
    ],
)
def test_an_invalid_kernel_is_an_error(kernel):
    with pytest.raises(dpp.KernelError, match=r"outside \[0, 1\]"):
        sampler_of(kernel, dpp.Box(0, 200))
