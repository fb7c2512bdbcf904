import sys
from pathlib import Path

import pytest

sys.path += [str(Path(__file__).parents[2] / folder) for folder in ["proto", "tests/outside"]]

from cluster import Cluster  # noqa: E402


@pytest.fixture(scope="session")
def cluster():
    started = Cluster()
    yield started
    started.processes.close()
