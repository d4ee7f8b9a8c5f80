"""Runs an example as its reader would: with an API key, and with a proxy that cannot reach loopback."""

import os

from tests.programs import ROOT, output_of

API_KEY = "example-key"
EXAMPLES = ROOT / "examples"


def environment():
    return os.environ | {"BEAMPICK_API_KEY": API_KEY}


def run(*command):
    return output_of(*command, cwd=EXAMPLES, env=environment())
