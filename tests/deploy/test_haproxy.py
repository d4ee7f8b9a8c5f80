"""No request is lost behind HAProxy. The callers here never try again, so any loss shows."""

import json
import signal
import ssl
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest

from tests.deploy.balancer import Balancer
from tests.programs import needs, output_of
from tests.service.support import answer_to, decision, endless, eventually, metric, rayleigh, request_for

pytestmark = [
    needs("haproxy"),
    pytest.mark.skipif(sys.platform != "linux", reason="needs several loopback addresses"),
]

CALLERS = 4
# Well over HAProxy's default buffer, within which alone it would retry.
REQUEST = request_for(rayleigh(8, 128), rayleigh(4, 128, seed=1), algorithm="energy")


@pytest.fixture
def balancer(tmp_path):
    with Balancer().running(tmp_path) as balancer:
        yield balancer


@pytest.fixture
def add_replica(balancer, start):
    def add(address, *, making):
        """Starts a replica, and waits until the balancer has `making` in service."""
        replica = start(host=address, port=balancer.replica_port, workers=1, drain_s=3)
        balancer.addresses = sorted({*balancer.addresses, address})
        eventually(lambda: balancer.healthy() == making, seconds=30)
        return replica

    return add


@contextmanager
def losing_no_request(balancer):
    """Keeps the balancer under load, and requires the same correct answer to every request."""
    over = threading.Event()

    def call():
        with httpx.Client(base_url=f"http://127.0.0.1:{balancer.port}", timeout=60) as http:
            answers = {json.dumps(decision(answer_to(http, REQUEST)))}
            while not over.wait(0.02):
                answers.add(json.dumps(decision(answer_to(http, REQUEST))))
        return answers

    with ThreadPoolExecutor(CALLERS) as pool:
        callers = [pool.submit(call) for _ in range(CALLERS)]
        try:
            yield
        finally:
            over.set()
            answers = set().union(*(caller.result() for caller in callers))
    assert len(answers) == 1


def wait_for_work(http):
    before = metric(http, "solves_total")
    eventually(lambda: metric(http, "solves_total") >= before + 10, seconds=30)


def test_a_rolling_restart_loses_no_request(balancer, add_replica):
    replicas = {"127.0.0.2": add_replica("127.0.0.2", making=1)}
    replicas["127.0.0.3"] = add_replica("127.0.0.3", making=2)
    with losing_no_request(balancer):
        for address, (old, http) in replicas.items():
            wait_for_work(http)
            old.process.terminate()
            assert old.process.wait(timeout=30) == 0
            eventually(lambda: balancer.healthy() == 1)
            _, http = add_replica(address, making=2)
            wait_for_work(http)


def test_killing_a_replica_loses_no_request(balancer, add_replica):
    victim, victim_http = add_replica("127.0.0.2", making=1)
    _, survivor_http = add_replica("127.0.0.3", making=2)
    with losing_no_request(balancer):
        wait_for_work(victim_http)
        # Frozen first, so that it is sure to die with a request in hand.
        victim.process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: balancer.in_hand("127.0.0.2"))
        finally:
            victim.process.kill()
        wait_for_work(survivor_http)
    assert balancer.retries() > 0


def test_a_request_too_large_to_send_again_gets_a_502_when_its_replica_dies(balancer, add_replica):
    victim, victim_http = add_replica("127.0.0.2", making=1)
    url = f"http://127.0.0.1:{balancer.port}/v1/solve"
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(httpx.post, url, content=json.dumps(endless(60_000)).ljust(2**20), timeout=60)
        eventually(lambda: metric(victim_http, "busy_workers"))
        victim.process.kill()
    assert call.result().headers["Content-Type"] == "application/problem+json"
    assert call.result().status_code == call.result().json()["status"] == 502


def test_without_a_replica_the_refusal_is_a_problem_document(balancer):
    reply = httpx.post(f"http://127.0.0.1:{balancer.port}/v1/solve", json=REQUEST)
    assert reply.status_code == reply.json()["status"] == 503
    assert (reply.headers["Content-Type"], reply.headers["Retry-After"]) == ("application/problem+json", "1")


@needs("openssl")
def test_with_a_certificate_the_proxy_serves_https(service, tmp_path):
    pem = tmp_path / "proxy.pem"
    subject = "-subj", "/CN=beampick", "-addext", "subjectAltName=IP:127.0.0.1"
    output_of(
        "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, "-keyout", pem, "-out", pem
    )
    balancer = Balancer.in_front_of(service)
    trust = ssl.create_default_context(cafile=pem)
    with (
        balancer.running(tmp_path, PROXY_CERTIFICATE=str(pem)),
        httpx.Client(base_url=f"https://127.0.0.1:{balancer.port}", verify=trust) as https,
    ):
        eventually(balancer.healthy, seconds=30)
        assert answer_to(https, REQUEST)["wssr"] > 0
