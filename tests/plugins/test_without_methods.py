"""The kernels with a closed form need none of the large methods."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys

BLOCKED = "dppcore_front", "dppcore_tree", "dppcore_inversion"
sys.modules.update(dict.fromkeys(BLOCKED))  # importing one now raises ImportError

import numpy as np

import dppcore as dpp
from dppcore.core.registry import plugins
from dppcore.testing import check_kernel

assert not {"front", "tree", "tiled", "chain", "inversion"} & set(plugins.names("method"))
basis = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 3)))[0]
kernel, window = dpp.make_kernel(%s), %s
assert sum(len(dpp.sample(kernel, window, rng=seed)) for seed in range(10)) > 0
print(*check_kernel(kernel, window, draws=100).passed)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "window"),
    [
        ("'ginibre'", "dpp.Ball(2)"),
        ("'beta-ginibre', beta=0.7", "dpp.Ball(2)"),
        ("'palm-ginibre'", "dpp.Ball(2)"),
        ("'bergman'", "dpp.Ball(0.8)"),
        ("'fermi-sphere', n=5", "None"),
        ("'marginal', matrix=0.7 * basis @ basis.T", "None"),
        ("'l-ensemble', matrix=np.eye(6) + basis @ basis.T", "None"),
        ("'projection', basis=basis", "None"),
        ("'feature-ensemble', features=2 * basis", "None"),
    ],
)
def test_the_kernel_draws_and_passes_the_harness(kernel, window):
    passed = subprocess.check_output([sys.executable, "-c", SCRIPT % (kernel, window)], text=True)
    assert {"modes_reproduce_kernel", "count", "repulsion", "size"} <= set(passed.split())
