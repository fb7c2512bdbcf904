import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "proto"))

from harness import Processes  # noqa: E402


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()
