"""`integrate` beside Sobol points, and the survey design beside the local pivotal method.

python docs/examples/rivals.py
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import dppcore as dpp
from dppcore_survey import design, design_variance


def integration_errors(dim, count=256, draws=200):
    """The relative errors of one estimate of the integral of exp(-|x|²) over [-1, 1]^dim."""

    def f(x):
        return np.exp(-(x**2).sum(axis=1))

    rng, exact = np.random.default_rng(0), 1.493648265624854**dim
    kernel = dpp.make_kernel("jacobi", n=count, exponents=[[0, 0]] * dim)
    repelling = dpp.integrate(f, kernel, draws=draws, rng=rng).standard_error * draws**0.5
    rules = (lambda: rng.random((count, dim)), lambda: qmc.Sobol(dim, seed=rng).random(count))
    independent, sobol = (
        np.std([2**dim * f(2 * rule() - 1).mean() for _ in range(draws)]) for rule in rules
    )
    return np.array([independent, repelling, sobol]) / exact


def local_pivotal(chances, distances, rng):
    """A random undecided unit competes with its nearest one, until all are decided.

    See Grafström, Lundström and Schelin, "Spatially balanced sampling through the pivotal method".
    """
    chances = chances.copy()
    while len(undecided := np.flatnonzero(abs(chances - 0.5) < 0.5 - 1e-9)) > 1:
        first = rng.choice(undecided)
        others = undecided[undecided != first]
        pair = [first, others[distances[first, others].argmin()]]
        high = min(total := chances[pair].sum(), 1)
        low = total - high
        first_wins = rng.random() < (chances[first] - low) / (high - low)
        chances[pair] = (high, low) if first_wins else (low, high)
    return np.flatnonzero(chances > 0.5)


def survey_errors(draws=1000):
    """The standard errors of a total from 50 of 1,000 units, for values smooth in space."""
    rng = np.random.default_rng(0)
    places = rng.random((1000, 2))
    values = np.sin(6 * places).sum(axis=1) + 0.2 * rng.normal(size=1000)
    plans = [design(np.ones(1000), 50, order_by=order) for order in (None, places)]
    chances, distances = np.full(1000, 0.05), cdist(places, places)
    totals = [20 * values[local_pivotal(chances, distances, rng)].sum() for _ in range(draws)]
    return *(design_variance(plan, values) ** 0.5 for plan in plans), np.std(totals)


if __name__ == "__main__":
    for dim in (1, 2, 3, 5):
        print(f"| {dim} |", " | ".join(f"{100 * x:.2g}%" for x in integration_errors(dim)), "|")
    print("No order {:.0f}, spread {:.0f}, local pivotal {:.0f}".format(*survey_errors()))
