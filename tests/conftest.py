import os

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from dppcore.core import many, registry

os.environ["MPLBACKEND"] = "agg"
# Without cached bytecode, each process that a test starts spends a second on compiling the source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _share_the_cores():
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture
def fresh_registry(monkeypatch):
    """Keeps what a test registers from reaching the others."""
    monkeypatch.setattr(registry, "plugins", registry.Registry())
    return registry.plugins


@pytest.fixture
def always_workers(monkeypatch):
    """Starts the workers even for a job that is too small to repay them."""
    monkeypatch.setattr(many, "_WORTH_WORKERS", -1)
