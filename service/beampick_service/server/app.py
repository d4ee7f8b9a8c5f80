"""Assembles the ASGI application."""

from functools import cache
from typing import NoReturn

from fastapi import FastAPI, Request
from fastapi.routing import APIRoute
from fastapi_swagger import patch_fastapi
from starlette.exceptions import HTTPException

import beampick
from beampick_service.server.middleware import Gateway
from beampick_service.server.openapi import describe_api
from beampick_service.server.routes import router
from beampick_service.server.service import Service
from beampick_service.wire.errors import Refusal, nearest

_DESCRIPTION = """\
Joint antenna selection and secure beamforming for a multi-user downlink.

M antennas, K users, J eavesdroppers, N RF chains, F subcarriers. Indices start at 0.
A body is read as JSON whatever its Content-Type, in UTF-8 or UTF-16. Every reply carries `X-Request-ID`.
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
    app.add_middleware(Gateway, service=service, routes=_ROUTES)
    app.openapi = cache(lambda: describe_api(app))  # type: ignore[method-assign]
    # Swagger UI from a packaged copy, without the badge that would send the spec's address to a website.
    patch_fastapi(app, swagger_ui_parameters={"validatorUrl": None, "displayRequestDuration": True})
    return app


async def _refuse_route(request: Request, error: HTTPException) -> NoReturn:
    if error.status_code == 405 and error.headers:
        raise Refusal(
            405, f"This route takes {error.headers['Allow']}, not {request.method}.", (), error.headers
        )
    guess = nearest(request.scope["path"], (route.path for route in _ROUTES))
    raise Refusal(error.status_code, f"No such route: {f'did you mean {guess}?' if guess else 'see /docs.'}")
