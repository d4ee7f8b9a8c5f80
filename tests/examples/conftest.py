import pytest

from beampick_service.process import ServiceProcess
from tests.examples.support import API_KEY


@pytest.fixture(scope="package")
def url():
    with ServiceProcess(workers=1, api_key=API_KEY) as service:
        yield service.url
