import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets and other tools' files."""
    if not os.environ.get("HYBRID_CALIB_SHARED"):
        pytest.skip("HYBRID_CALIB_SHARED does not name the folder of real data")
    return Path(os.environ["HYBRID_CALIB_SHARED"])
