import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_configure(config):
    """One empty cache for the whole run, which parallel workers and subprocesses inherit."""
    os.environ["MPLBACKEND"] = "Agg"
    if not hasattr(config, "workerinput"):
        os.environ["PARETOMPC_CACHE"] = cache = tempfile.mkdtemp(prefix="paretompc-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
