"""Coverage and width of 95% intervals, and the gain from spreading a sample over a map."""

import numpy as np

import dppcore as dpp
from dppcore_survey import design, design_variance, horvitz_thompson


def row(label, plan, values, draws=2000):
    """`values(rng)` gives the whole population, anew for each draw."""
    rng, found = np.random.default_rng(0), []
    for sample in dpp.sample_many(plan, draws=draws, rng=1):
        known = values(rng)
        for variance in ("safe", "local"):
            estimate = horvitz_thompson(plan, sample, known[sample], variance=variance)
            low, high = estimate.interval()
            doubted = any("less than its level" in note for note in estimate.notes)
            found.append([low <= known.sum() <= high, high - low, doubted])
    ideal = 2 * 1.96 * np.sqrt(np.mean([design_variance(plan, values(rng)) for _ in range(200)]))
    means = np.reshape(found, (-1, 2, 3)).mean(axis=0)
    cells = [f"{covers:.1%} | {width / ideal:.1f} | {noted:.0%}" for covers, width, noted in means]
    print(f"| {label} | {' | '.join(cells)} |")


def skewed_rows(skewed, rng):
    ones, noise = np.ones(300), np.exp(0.3 * rng.normal(size=300))
    pareto, quarters = 1 + rng.pareto(1.5, 300), np.arange(300) % 4
    by_size = design(skewed, 40, order_by=skewed)
    frames = {
        "Log-normal values, 40 of 300": (design(ones, 40), skewed),
        "The same, sorted": (design(ones, 40, order_by=skewed), skewed),
        "Sorted, in 4 strata": (design(ones, 40, strata=quarters, order_by=skewed), skewed),
        "Sorted, 10 of 300": (design(ones, 10, order_by=skewed), skewed),
        "Their squares, sorted, 10 of 300": (design(ones, 10, order_by=skewed), skewed**2),
        "Noisy Pareto values, falling": (design(ones, 40, order_by=-pareto), pareto * noise),
        "Sorted log-normal sizes, values in proportion with noise": (by_size, skewed * noise),
        "The same sizes, and their square roots as values": (by_size, skewed**0.5),
        "The same sizes, and size + 1 as values": (by_size, skewed + 1),
    }
    for label, (plan, values) in frames.items():
        row(label, plan, lambda _, values=values: values)


def main():
    rng = np.random.default_rng(0)
    places, skewed = rng.random((1000, 2)), rng.lognormal(0, 1.5, 300)
    field = np.sin(6 * places).sum(axis=1) + 0.2 * rng.normal(size=1000)
    pairs = design(np.ones(200), 20, strata=np.arange(200) // 10)
    on_map = design(np.ones(1000), 50, order_by=places)
    row("Normal values, 5 of 100", design(np.ones(100), 5), lambda rng: rng.normal(size=100))
    row("Normal values, 11 of 21", design(np.ones(21), 11), lambda rng: rng.normal(size=21))
    row("Normal values, 20 strata with one unit each", pairs, lambda rng: rng.normal(size=200))
    row(
        "The values 0 to 999 in order, 50 of them",
        design(np.ones(1000), 50),
        lambda _: np.arange(1e3),
    )
    row("The values 0 to 99, 80 of them", design(np.ones(100), 80), lambda _: np.arange(1e2))
    row("Smooth in space, 50 of 1,000", on_map, lambda _: field)
    skewed_rows(skewed, rng)
    for label, order in (("nothing", None), ("x", places[:, 0]), ("x and y", places)):
        error = design_variance(design(np.ones(1000), 50, order_by=order), field) ** 0.5
        print(f"Standard error of the smooth values, spread over {label}: {error:.0f}")


if __name__ == "__main__":
    main()
