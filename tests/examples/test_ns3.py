"""The ns-3 example, built by its Makefile and run against a real service."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest

from tests.examples.support import EXAMPLES, environment, run
from tests.programs import free_port, needs, output_of

pytestmark = needs("make", "g++")

HEADERS = {
    "ns-3": "ns3/three-gpp-channel-model.h",
    "libcurl": "curl/curl.h",
    "nlohmann/json": "nlohmann/json.hpp",
}
EXACT = "--drops=1", "--history=1", "--snr=300", "--jam=false", "--chains=4"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    for library, header in HEADERS.items():
        probe = f"#if !__has_include(<{header}>)\n#error\n#endif"
        if subprocess.run(["g++", "-E", "-xc++", "-"], input=probe.encode(), capture_output=True).returncode:
            pytest.skip(f"not installed: the headers of {library}")
    path = tmp_path_factory.mktemp("ns3") / "secure-cell"
    output_of("make", "-C", EXAMPLES / "ns3", f"PROGRAM={path}", "CXXFLAGS=-Wall -Wextra -Werror")
    return path


def rates(program, url, *options):
    """Promised and delivered: each user's mean secrecy rate, and last the WSSR."""
    lines = run(program, f"--url={url}", *options).splitlines()[2:]
    return np.array([line.split()[1:] for line in lines], float).T


@pytest.mark.parametrize(
    "options",
    [("--speed=0",), ("--speed=0", "--subbands=1", "--RngRun=2"), ("--speed=60", "--delay=0s", "--jam")],
    ids=["at rest", "at rest on one sub-band", "moving, with beams applied at once"],
)
def test_ns3_delivers_the_rates_of_the_answers_on_an_unchanged_channel(program, url, options):
    promised, delivered = rates(program, url, *EXACT, "--soundings=10", *options)
    np.testing.assert_allclose(delivered, promised, atol=1e-5)
    assert promised[-1] > 1


@pytest.mark.parametrize("speed", [3, 30])
def test_soundings_deliver_what_stale_beams_do_not(program, url, speed):
    promised, delivered = rates(program, url, "--soundings=8", f"--speed={speed}")[:, -1]
    assert delivered >= 0.85 * promised > 10
    promised, delivered = rates(program, url, "--soundings=2", f"--speed={speed}", "--history=1")[:, -1]
    assert delivered < 0.1 * promised


def test_fair_weights_serve_the_users_that_equal_ones_leave_out(program, url):
    options = *EXACT, "--soundings=60", "--speed=0", "--subbands=1"
    equal, fair = (rates(program, url, *options, f"--fair={fair}")[1, :-1] for fair in ("false", "true"))
    assert equal.min() == 0
    assert fair.min() > 0.1


def test_the_controller_keeps_its_connection_and_starts_from_its_last_antennas(program, url):
    callers, started_from, selected = set(), [], []

    class Relay(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            reply = httpx.post(url + self.path, content=body, headers=dict(self.headers), timeout=60)
            callers.add(self.client_address)
            started_from.append(json.loads(body)["initial_antennas"])
            selected.append(reply.json()["selected_antennas"])
            self.send_response_only(reply.status_code)
            self.send_header("Content-Length", len(reply.content))
            self.end_headers()
            self.wfile.write(reply.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever).start()
        try:
            rates(program, f"http://127.0.0.1:{relay.server_port}/", "--drops=1", "--soundings=4")
        finally:
            relay.shutdown()
    assert len(callers) == 1
    assert started_from == [[], *selected[:3]]


def test_a_failed_call_ends_the_run_with_its_reason(program, url):
    nowhere = f"http://127.0.0.1:{free_port()}"
    for address, reason in (url, "422: rf_chains"), (nowhere, f"No reply from {nowhere}"):
        command = program, f"--url={address}", "--chains=33"
        result = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
        assert result.returncode == 1
        assert reason in result.stderr
