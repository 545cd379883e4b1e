"""Speed at both ends, beside `eigvals` and DPPy.

    pip install dppy==0.3.3
    python tests/benchmarks/ends.py [small] [large] [picture]

Run it on an idle machine.
"""

import sys

import numpy as np
from timing import ROOT, apart

ONE_CORE = {"OPENBLAS_NUM_THREADS": "1"}
GINIBRE = "dpp.make_kernel('ginibre')"
ROWS = "b = np.random.default_rng(0).normal(size=(10, 10))\n"
DPPY = ROWS + "from dppy.finite_dpps import FiniteDPP; d = FiniteDPP('likelihood', L=b @ b.T)"


def in_bulk(arguments, draws):
    """Seconds for one draw of `sample_many`, with its share of the set-up."""
    job = f"dpp.sample_many({arguments}, draws={{}}, rng=0)"
    return apart(ROWS + job.format(2), job.format(draws), **ONE_CORE)[0] / draws


def looped(set_up, job, draws):
    return apart(f"{set_up}\n{job}", f"for _ in range({draws}): {job}", **ONE_CORE)[0] / draws


def eigvals(order, draws):
    job = f"np.linalg.eigvals(rng.standard_normal(({order}, {2 * order})).view(complex))"
    return looped("rng = np.random.default_rng(0)", job, draws)


def small():
    gaussian = "dpp.make_kernel('gaussian', intensity=20, scale=0.1), dpp.Box((0, 0), (1, 1))"
    items = "dpp.make_kernel('l-ensemble', matrix=b @ b.T), size=3"
    jobs = [
        ("Ginibre, 10", f"{GINIBRE}, dpp.Ball(10**0.5)", 5000, lambda: eigvals(10, 3000)),
        ("Ginibre, 30", f"{GINIBRE}, dpp.Ball(30**0.5)", 2000, lambda: eigvals(30, 500)),
        ("Ginibre, 100", f"{GINIBRE}, dpp.Ball(10)", 400, lambda: eigvals(100, 50)),
        ("Gaussian, 20", gaussian, 1000, lambda: np.nan),
        ("3 of 10 items", items, 20_000, lambda: looped(DPPY, "d.sample_exact_k_dpp(3)", 2000)),
    ]
    for label, arguments, draws, peer in jobs:
        rounds = [(in_bulk(arguments, draws), peer()) for _ in range(5)]
        ours, theirs = np.min(rounds, axis=0)  # neighbours only ever slow a run
        print(f"{label:<14} {1e6 * ours:7.1f} µs, {theirs / ours:4.1f}x the peer", flush=True)


def one_draw(radius):
    return apart(f"k = {GINIBRE}", f"dpp.sample(k, dpp.Ball({radius}), rng=0)")


def large():
    """`exactness.py 1000 1` times a million points, and checks them."""
    print("Ginibre, radius 316: {:.1f} s, {:.2f} GB".format(*one_draw(316)))


def picture():
    from matplotlib.figure import Figure

    def square(count):
        kernel = "k = dpp.make_kernel('gaussian', intensity=1, scale=0.5)"
        return apart(kernel, f"dpp.sample(k, dpp.Box((0, 0), [{count**0.5}] * 2), rng=0)")[0]

    def discs():
        bulk = {
            n: in_bulk(f"{GINIBRE}, dpp.Ball({n**0.5})", 20_000 // n) for n in (4, 10, 40, 100, 400)
        }
        return bulk | {n: one_draw(n**0.5)[0] for n in (1000, 3000, 10**4, 3 * 10**4, 10**5)}

    curves = {
        "Ginibre": discs(),
        "Ginibre by eigvals, as in DPPy": {
            n: eigvals(n, 1 + int(3000 / n**1.5)) for n in (4, 10, 40, 100, 400, 1000, 2000)
        },
        "Gaussian": {n: square(n) for n in (10**3, 10**4, 10**5, 10**6)},
    }
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="points", ylabel="seconds for a draw"
    )
    for label, times in curves.items():
        print(label, {n: float(f"{t:.2g}") for n, t in times.items()})
        axes.plot(list(times), list(times.values()), "o-", markersize=3, label=label)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "speed.png", dpi=110)


if __name__ == "__main__":
    groups = {group.__name__: group for group in (small, large, picture)}
    for name in sys.argv[1:] or groups:
        groups[name]()
