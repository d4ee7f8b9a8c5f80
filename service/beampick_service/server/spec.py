"""Prints the OpenAPI spec: `python -m beampick_service.server.spec > openapi/openapi.json`."""

import sys

import orjson

from beampick_service.server.app import create_app
from beampick_service.server.service import Service
from beampick_service.server.settings import Settings


def render_spec() -> bytes:
    spec = create_app(Service(Settings())).openapi()
    return orjson.dumps(spec, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


if __name__ == "__main__":
    sys.stdout.buffer.write(render_spec())
