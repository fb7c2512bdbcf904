import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[2] / "proto"))

from harness import Processes  # noqa: E402
from services import install_clients  # noqa: E402


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.close()


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        assert shutil.which("chromium"), "chromium is not installed"
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    return install_clients(tmp_path_factory.mktemp("clients"))
