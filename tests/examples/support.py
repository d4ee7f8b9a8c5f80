"""Runs an example as its reader would: with an API key, and with a proxy that cannot reach loopback."""

import os

from tests.programs import ROOT, free_port, output_of

API_KEY = "example-key"
EXAMPLES = ROOT / "examples"


def environment():
    dead_proxy = dict.fromkeys(("http_proxy", "ALL_PROXY"), f"http://127.0.0.1:{free_port()}")
    return os.environ | dead_proxy | {"no_proxy": "", "NO_PROXY": "", "BEAMPICK_API_KEY": API_KEY}


def run(*command):
    return output_of(*command, cwd=EXAMPLES, env=environment())
