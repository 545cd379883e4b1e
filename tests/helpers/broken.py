"""A right plugin, and copies of it with one subtle fault each."""

import threading
from dataclasses import dataclass

import numpy as np

import dppcore as dpp

ORDERS = np.array([0, 1, 2, 3, 4, 5, 7])
EIGENVALUES = np.array([0.99, 0.98, 0.95, 0.9, 0.9, 0.8, 0.05])


def waves(points, orders=ORDERS):
    return np.exp(2j * np.pi * points * orders)


class Waves(dpp.Spectrum):
    def modes(self, points, indices):
        return waves(points, ORDERS[indices])

    def proposal(self, indices):
        count = len(indices)
        return dpp.Proposal(
            count, lambda n, rng: (self.places(n, rng), np.full(n, count * self.height))
        )

    height = 1.0

    def places(self, count, rng):
        return rng.random((count, 1))


@dataclass(frozen=True)
class Right(dpp.Kernel):
    domain = dpp.Torus(1)
    kind = Waves
    listed = EIGENVALUES

    def __call__(self, x, y):
        return waves(x) * EIGENVALUES @ waves(y).conj().T

    def spectrum(self, window, tolerance=1e-6):
        if window != self.domain:
            return super().spectrum(window, tolerance)
        return self.kind(window, self.listed)

    def cover(self, window, tolerance=1e-6):
        return self.domain


class LowEigenvalues(Right):
    listed = 0.95 * EIGENVALUES


class DroppedMode(Right):
    listed = EIGENVALUES[:-1]


class MissingConjugate(Right):
    def __call__(self, x, y):
        return waves(x) * EIGENVALUES @ waves(y).T


class ConjugatedModes(Right):
    class kind(Waves):
        def modes(self, points, indices):
            return super().modes(points, indices).conj()


class NotOrthogonal(Right):
    class kind(Waves):
        def modes(self, points, indices):
            return waves(points, ORDERS[indices] + 0.02 * (indices == 2))


class OtherModes(Right):
    class kind(Waves):
        def modes(self, points, indices):
            turn = np.eye(7)
            turn[5:, 5:] = [[0.99, 0.0199**0.5], [-(0.0199**0.5), 0.99]]
            return waves(points) @ turn[:, indices]


class BiasedWhereModesAreWeak(dpp.Kernel):
    domain = dpp.Box(0, 1)

    class kind(dpp.Spectrum):
        def modes(self, points, indices):
            return np.sqrt(2) * np.sin(np.pi * points * (indices + 1))

        def proposal(self, indices):
            height = 2.0 * len(indices)
            return dpp.Proposal(
                height, lambda n, rng: (rng.random((n, 1)) ** 1.1, np.full(n, height))
            )

    def __call__(self, x, y):
        modes = self.spectrum(self.domain).modes
        return modes(x, np.arange(4)) @ modes(y, np.arange(4)).T

    def spectrum(self, window, tolerance=1e-6):
        return self.kind(window, np.ones(4))


class FadesFarAway(dpp.Kernel):
    domain, is_stationary = dpp.Euclidean(1), True

    def __call__(self, x, y):
        return np.sinc(x - y.T) * np.where(abs(x) < 100, 1, 0.9) * np.where(abs(y.T) < 100, 1, 0.9)


class BiasedProposal(Right):
    class kind(Waves):
        def places(self, count, rng):
            return rng.random((count, 1)) ** 1.1


class LowEnvelope(Right):
    class kind(Waves):
        height = 0.99


class IgnoredRng(Right):
    class kind(Waves):
        def places(self, count, rng):
            return np.random.default_rng().random((count, 1))


class TooIntense(Right):
    def __call__(self, x, y):
        return 1.02 * super().__call__(x, y)


class WrongDiagonal(Right):
    def diagonal(self, x):
        return np.full(len(x), 0.99 * EIGENVALUES.sum())


class Unpicklable(Right):
    def __post_init__(self):
        object.__setattr__(self, "lock", threading.Lock())


class IndependentDrawer(dpp.PointDrawer):
    def draw(self, spectrum, indices, rng):
        return rng.random((len(indices), 1))


class LopsidedDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        return super().draw(spectrum, indices, rng) ** 1.25


class StrayingDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        return 1.03 * super().draw(spectrum, indices, rng)


class GlobalStateDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
        return super().draw(spectrum, indices, rng)


class RoundingMethod(dpp.Method):
    """Always takes the modes whose eigenvalues are above a half, and a fitting share of others."""

    def estimate(self, request):
        return dpp.Cost(0)

    def prepare(self, request):
        spectrum = request.kernel.spectrum(request.window)
        return dpp.Plan(
            lambda rng: dpp.RejectionDrawer().draw(
                spectrum, np.arange(5 + (rng.random() < 0.57)), rng
            )
        )


@dataclass(frozen=True)
class Rippled(dpp.Kernel):
    domain = dpp.Euclidean(1)
    is_stationary = True

    def __call__(self, x, y):
        return (0.9 + 0.0045 * np.sin(x)) * np.sinc(x - y.T) * (0.9 + 0.0045 * np.sin(y.T))


class EchoingProposal(Right):
    class kind(Waves):
        def places(self, count, rng):
            places = rng.random((count, 1))
            places[count - count // 2 :] = (places[: count // 2] + 0.37) % 1
            return places


class StratifiedProposal(Right):
    class kind(Waves):
        def places(self, count, rng):
            return (rng.permutation(count) + rng.random(count))[:, None] / max(count, 1)


class SmallCover(Right):
    def cover(self, window, tolerance=1e-6):
        return window if window == self.domain else dpp.Box(0, 0.5)


class BlindToTheWindow(Right):
    def cover(self, window, tolerance=1e-6):
        return window

    def spectrum(self, window, tolerance=1e-6):
        return Waves(window, EIGENVALUES)


class NarrowBands(Right):
    class kind(Waves):
        def bands(self, points):
            return np.zeros(len(points), int), np.full(len(points), len(ORDERS) - 1)


class WrongExtension(Right):
    class kind(Waves):
        def extended(self):
            return Waves(self.window, EIGENVALUES**1.01)


class PoissonHole(Right):
    def precise_hole(self, window):
        return (-self.expected_count(window),) * 2


class OtherParent(Right):
    palm_parent = Right(), np.array([[0.5]])


class JitteredMatrix(Right):
    def matrix_model(self, window, tolerance):
        sampler = dpp.Sampler(Right(), window)
        return dpp.MatrixModel(lambda rng: jitter(sampler.draw(rng=rng), rng), dpp.Cost(1.0))


SPACING = 1 / EIGENVALUES.sum()


def jitter(points, rng):
    return (points + 0.1 * SPACING * rng.normal(size=points.shape)) % 1


class JitteredDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        return jitter(super().draw(spectrum, indices, rng), rng)


class HardCoreDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        while True:
            points = super().draw(spectrum, indices, rng)
            places = np.sort(points[:, 0])
            if np.diff(places, append=places[:1] + 1).min(initial=1) > SPACING / 3:
                return points


class FewSeedsDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        return super().draw(spectrum, indices, np.random.default_rng(rng.integers(5000)))


class TrimmingMethod(dpp.Method):
    """Right without a size. With one, it drops points of a free draw, or adds uniform ones."""

    def estimate(self, request):
        return dpp.Cost(0)

    def prepare(self, request):
        sampler = dpp.Sampler(request.kernel, request.window)

        def draw(rng):
            points = rng.permutation(sampler.draw(rng=rng))
            if request.size is None:
                return points
            return np.vstack([points, rng.random((request.size, 1))])[: request.size]

        return dpp.Plan(draw)


class StaleDrawer(dpp.RejectionDrawer):
    """Projects on each chosen row as it was, and not on what the earlier ones left of it."""

    def draw(self, spectrum, indices, rng):
        rows, chosen = spectrum.modes(spectrum.window.indices, indices), []
        weights = (rows**2).sum(axis=1)
        for _ in indices:
            chosen.append(rng.choice(len(rows), p=weights / weights.sum()))
            row = rows[chosen[-1]]
            weights = np.maximum(weights - (rows @ row) ** 2 / (row @ row), 1e-12)
            weights[chosen] = 0
        return np.sort(chosen)


class ProportionalModes(TrimmingMethod):
    """Right without a size. With one, it takes modes in proportion to their eigenvalues."""

    def prepare(self, request):
        if request.size is None:
            return super().prepare(request)
        spectrum = request.kernel.spectrum(request.window)
        shares = spectrum.eigenvalues / spectrum.eigenvalues.sum()

        def draw(rng):
            modes = np.sort(rng.choice(len(shares), request.size, replace=False, p=shares))
            return dpp.RejectionDrawer().draw(spectrum, modes, rng)

        return dpp.Plan(draw)


class TopModes(TrimmingMethod):
    """Right without a size. With one, it always takes the strongest modes."""

    def prepare(self, request):
        if request.size is None:
            return super().prepare(request)
        spectrum = request.kernel.spectrum(request.window)
        modes = np.sort(np.argsort(-spectrum.eigenvalues)[: request.size])
        return dpp.Plan(lambda rng: dpp.RejectionDrawer().draw(spectrum, modes, rng))


class LowCount(Right):
    def expected_count(self, window):
        return 0.9 * super().expected_count(window)


def ten_items():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 6)))[0]
    return dpp.make_kernel("marginal", matrix=basis * [1, 1, 0.9, 0.9, 0.8, 0.3] @ basis.T)


class JitteredDiscDrawer(dpp.RejectionDrawer):
    def draw(self, spectrum, indices, rng):
        points = super().draw(spectrum, indices, rng)
        moved = points + 0.1 * np.pi**0.5 * rng.normal(size=points.shape)
        return np.where(spectrum.window.contains(moved)[:, None], moved, points)


class WrongForAllModes(Right):
    """A single draw seldom takes the last mode, and a stack of them always does."""

    class kind(Waves):
        def proposal(self, indices):
            right = super().proposal(indices)
            if len(indices) < len(ORDERS):
                return right
            return dpp.Proposal(right.mass, lambda n, rng: (rng.random((n, 1)) ** 4, None))
