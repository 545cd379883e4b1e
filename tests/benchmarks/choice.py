"""Whether `auto` picks a method that is within 1.5 times the fastest, for one draw with its set-up.

    python tests/benchmarks/choice.py [most points] [kernel ...]

Every method is timed whose estimate is within `RIVAL` times the lowest.
"""

import math
import sys
import time

import dppcore as dpp
from dppcore.core import registry
from dppcore.core.choice import cheapest_cost

RIVAL, LONGEST = 6, 150  # times the lowest estimate, and estimated seconds
SIZES = 10, 100, 1000, 10_000, 100_000
make = dpp.make_kernel


def square(count):
    return dpp.Box((0, 0), (count**0.5,) * 2)


CASES = {
    "ginibre": lambda n: (make("ginibre"), dpp.Ball(n**0.5)),
    "beta-ginibre": lambda n: (make("beta-ginibre", beta=0.7, intensity=1), square(n)),
    "truncated-ginibre": lambda n: (make("truncated-ginibre", n=n), None),
    "conditioned-ginibre": lambda n: (make("conditioned-ginibre", n=n, radius=1), None),
    "spherical-ensemble": lambda n: (make("spherical-ensemble", n=n), None),
    "bergman": lambda n: (make("bergman"), dpp.Ball((n / (n + 1)) ** 0.5)),
    "cue": lambda n: (make("cue", n=n), None),
    "gue": lambda n: (make("gue", n=n), None),
    "airy": lambda n: (make("airy"), dpp.Box(-((1.5 * math.pi * n) ** (2 / 3)), 8)),
    "fermi-sphere-limit": lambda n: (make("fermi-sphere-limit", dim=1), dpp.Box(0, n)),
    "spherical-harmonics": lambda n: (make("spherical-harmonics", degree=math.isqrt(n) - 1), None),
    "gaussian": lambda n: (make("gaussian", intensity=1, scale=0.5), square(n)),
    "discrete-sine": lambda n: (make("discrete-sine"), dpp.Box(1, 2 * n)),
}


def estimates(kernel, window):
    request, found = dpp.Request(kernel, kernel.resolve_window(window), None, 1e-6, False), {}
    for method in registry.plugins.names("method"):
        try:
            found[method] = cheapest_cost(request, method).seconds
        except dpp.DPPError:
            continue
    return found


def seconds(case, method):
    """The best of up to five runs, each on a new kernel."""
    times = []
    while len(times) < 5 and sum(times) < 0.5:
        start = time.perf_counter()
        try:
            dpp.sample(*case(), method=method, rng=len(times))
        except dpp.DPPError:
            return math.inf
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    most, *names = sys.argv[1:] or [math.inf]
    for name in names or CASES:
        for size in (size for size in SIZES if size <= float(most)):
            case = lambda name=name, size=size: CASES[name](size)  # noqa: E731
            known = estimates(*case())
            if (lowest := min(known.values())) > LONGEST:
                continue
            chosen = min(known, key=known.get)
            times = {x: seconds(case, x) for x in known if known[x] <= RIVAL * lowest}
            shown = ", ".join(f"{x} {t:.2g} s (estimate {known[x]:.2g})" for x, t in times.items())
            print(
                f"{name} {size}: {chosen}, {times[chosen] / min(times.values()):.2f}; {shown}",
                flush=True,
            )
