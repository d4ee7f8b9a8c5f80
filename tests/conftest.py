import signal
from contextlib import ExitStack

import httpx
import pytest

from beampick_service.process import ServiceProcess


@pytest.fixture(scope="session")
def service():
    """A real server process with two workers and otherwise the default settings."""
    with ServiceProcess(workers=2) as process:
        yield process


@pytest.fixture
def http(service):
    with httpx.Client(base_url=service.url, timeout=60) as client:
        yield client


@pytest.fixture
def start(service):
    """Starts a service with its own settings for one test. The shared one has filled the kernel cache."""
    with ExitStack() as stack:

        def start_service(**settings):
            process = stack.enter_context(ServiceProcess(**settings))
            return process, stack.enter_context(httpx.Client(base_url=process.url, timeout=60))

        yield start_service


def pytest_configure():
    # A shell starts background jobs with Ctrl-C ignored, and the processes under test would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
