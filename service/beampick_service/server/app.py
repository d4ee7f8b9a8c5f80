"""Assembles the ASGI application."""

from functools import cache
from typing import NoReturn

from fastapi import FastAPI, Request
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

import beampick
from beampick_service.server import try_out
from beampick_service.server.cors import CrossOrigin
from beampick_service.server.middleware import Gateway
from beampick_service.server.openapi import describe_api
from beampick_service.server.routes import router
from beampick_service.server.service import Service
from beampick_service.wire.errors import Refusal, nearest

_DESCRIPTION = """\
Joint antenna selection and secure beamforming for a multi-user downlink.

M antennas, K users, J eavesdroppers, N RF chains, F subcarriers. Indices start at 0.
A body is MessagePack if its Content-Type is `application/msgpack`, and otherwise JSON, in UTF-8 or UTF-16.
Either may come with `Content-Encoding: gzip`. `Accept: application/msgpack` gets the same answer in
MessagePack. Every reply carries `X-Request-ID`.
"""
_ROUTES = [route for route in router.routes if isinstance(route, APIRoute)]


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="beampick",
        version=beampick.__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        redirect_slashes=False,  # curl shows nothing for a redirect, where a 404 can name the route
        exception_handlers={HTTPException: _refuse_route},
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.include_router(router)
    app.include_router(try_out.router)
    app.add_middleware(Gateway, service=service, routes=_ROUTES)
    if origins := service.settings.cors_origins:
        app.add_middleware(CrossOrigin, origins=origins)
    app.openapi = cache(lambda: describe_api(app))  # type: ignore[method-assign]
    return app


async def _refuse_route(request: Request, error: HTTPException) -> NoReturn:
    path = request.scope["path"]
    if error.status_code == 405 and error.headers:
        # FastAPI names only the first of the routes that share a path.
        methods = [
            method for route in _ROUTES if route.path_regex.match(path) for method in route.methods or ()
        ]
        allowed = ", ".join(sorted(methods)) or error.headers["Allow"]
        raise Refusal(405, f"This route takes {allowed}, not {request.method}.", (), {"Allow": allowed})
    guess = nearest(path, (route.path for route in _ROUTES))
    raise Refusal(error.status_code, f"No such route: {f'did you mean {guess}?' if guess else 'see /docs.'}")
