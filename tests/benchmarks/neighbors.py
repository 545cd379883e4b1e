"""Times of the jobs that near neighbours serve.

python tests/benchmarks/neighbors.py [part of a job's name]
"""

from timing import print_times

SET_UP = """
from dppcore import theory
make = dpp.make_kernel
gaussian = make("gaussian", intensity=1, scale=0.5)
matern = make("matern", intensity=1, scale=0.18, nu=2)
cauchy = make("cauchy", intensity=1, scale=0.5, nu=1)
polygon = dpp.Polygon([(0, 0), (50, 3), (55, 40), (25, 30), (2, 55)])
def square(side):
    return dpp.Box((0, 0), (side, side))
def density(kernel, window, tolerance):
    points = window.uniform(round(window.volume), rng=0)
    theory.log_density(kernel, points, window, tolerance=tolerance)
from scipy.spatial.distance import cdist
class Patchy(dpp.Kernel):
    domain = dpp.Euclidean(2)
    def __call__(self, x, y):
        u, v = (0.5 - 0.2 * np.exp(-((z - (12, 20)) ** 2).sum(axis=1) / 36) for z in (x, y))
        mean = (u[:, None] ** 2 + v**2) / 2
        return np.outer(u, v) / mean * np.exp(-cdist(x, y, "sqeuclidean") / mean)
class TwoTypes(dpp.Kernel):
    domain = dpp.Layers(dpp.Euclidean(2), 2)
    def __call__(self, x, y):
        bell = np.exp(-cdist(x[:, :2], y[:, :2], "sqeuclidean") / 0.45**2)
        return np.where(x[:, 2:] == y[:, 2], 1, 0.5) * bell
corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
def surveyed():
    window = dpp.Polygon(100.5 * corners, [45 + 10 * corners])
    return dpp.sample(gaussian, window, rng=0), window
"""
JOBS = {
    "Density to 0.01, Gaussian, 300 points": "density(gaussian, square(17.3), 3e-5)",
    "Density to 0.01, Gaussian, 10,000 points": "density(gaussian, square(100), 1e-6)",
    "Density to 0.01, Gaussian, 2,000 points in a polygon": "density(gaussian, polygon, 5e-6)",
    "Density to 0.07, Matérn, 70 points": "density(matern, square(8.4), 1e-3)",
    "Density to 0.07, Cauchy, 70 points": "density(cauchy, square(8.4), 1e-3)",
    "Density to 0.03, Matérn with a kink, 3,000 points on a line": (
        "density(make('matern', intensity=1, scale=0.3, nu=0.5, dim=1), dpp.Box(0, 3000), 1e-5)"
    ),
    "Density to 0.01, Gaussian, 700 points in a disc": "density(gaussian, dpp.Ball(15), 2e-5)",
    "Density to 0.01, β-Ginibre, 250 points in a polygon": (
        "density(make('beta-ginibre', beta=0.7, intensity=1), polygon.affine(0.36), 3e-5)"
    ),
    "Draw, varying scale, 10,000 points": "dpp.sample(Patchy(), square(100), rng=0)",
    "Draw of 1,000 points, varying scale": "dpp.sample(Patchy(), square(31.7), rng=0)",
    "Draw of 300 points, two types": "dpp.sample(TwoTypes(), square(12.25), rng=0)",
    "Draw of 10,000 Gaussian points, then of a gap of 100 given those": (
        "dpp.sample(dpp.given(gaussian, *surveyed()), dpp.Box((45, 45), (55, 55)), rng=0)"
    ),
    "Maximum likelihood, Gaussian, 300 points and their draw": (
        "from dppcore import stats; w = square(17.3); x = dpp.sample(gaussian, w, rng=0)\n"
        "stats.fit(x, w, 'gaussian', method='likelihood')"
    ),
    "Maximum likelihood, β-Ginibre, 250 points in a polygon and their draw": (
        "from dppcore import stats; w = polygon.affine(0.36)\n"
        "x = dpp.sample(make('beta-ginibre', beta=0.7, intensity=1), w, rng=0)\n"
        "stats.fit(x, w, 'beta-ginibre', method='likelihood')"
    ),
}

if __name__ == "__main__":
    print_times(SET_UP, JOBS)
