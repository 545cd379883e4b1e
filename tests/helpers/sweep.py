"""Random cases by seed, each under a cap on time and memory.

    python tests/helpers/sweep.py MINUTES [FIRST_SEED] [NAME ...]

A failure prints its seed and its case. With 0 minutes, only FIRST_SEED is run.
A case also fails if it takes ten times its own estimate and over 3 s, or over 5 s to refuse.
Both are in CPU time.
"""

import collections
import os
import signal
import sys
import time
import traceback
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import sweep_adversarial
import sweep_combinatorial
import sweep_continuous
import sweep_files
import sweep_finite
import sweep_rule
import sweep_transforms

RUNNERS = {
    name: module.run
    for module in (
        sweep_continuous,
        sweep_adversarial,
        sweep_transforms,
        sweep_finite,
        sweep_combinatorial,
        sweep_files,
    )
    for name in module.NAMES
}
MEMORY_GB = "0.25"  # larger jobs are refused, which also keeps a case short
ADDRESS_SPACE = 4 << 30
SECONDS = 120


class HangError(BaseException):
    pass


def run_case(name, seed, log=print):
    """Whether the case gave a result, and not a refusal."""
    return RUNNERS[name](name, np.random.default_rng([seed, *name.encode()]), log)


def _hang(*_):
    raise HangError


def main(minutes, seed=None, *names):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
    signal.signal(signal.SIGALRM, _hang)
    warnings.simplefilter("error")
    threadpool_limits(1)
    sweep_rule.start_timing()
    os.environ["DPPCORE_MEMORY_GB"] = MEMORY_GB
    seed = int(seed or np.random.default_rng().integers(10**9))
    print("first seed", seed, flush=True)
    end, tally = time.monotonic() + 60 * float(minutes), collections.Counter()
    while not tally or time.monotonic() < end:
        for name in names or RUNNERS:
            tally[_outcome(name, seed)] += 1
        seed += 1
    print(dict(tally))
    return bool(tally["failed"])


def _outcome(name, seed):
    steps, start = [], time.monotonic()
    signal.alarm(SECONDS)
    try:
        outcome = "answered" if run_case(name, seed, steps.append) else "refused"
    except (Exception, HangError):
        outcome = "failed"
        steps.append(traceback.format_exc(limit=-5))
    signal.alarm(0)
    seconds = time.monotonic() - start
    if outcome == "failed" or seconds > SECONDS / 6:
        print(f"== {outcome} in {seconds:.0f} s: {seed} {name!r}", *steps, sep="\n", flush=True)
    return outcome


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
