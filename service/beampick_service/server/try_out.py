"""The try-out page: Swagger UI, from a packaged copy.

Every link is relative, because only the browser knows the scheme, host and path prefix of a proxy in front.
"""

import re
from importlib import resources

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.responses import RedirectResponse

_FILES = {
    "swagger-ui-bundle.js": "application/javascript",
    "swagger-ui.css": "text/css",
    "favicon-32x32.png": "image/png",
}
_PREFIX = re.compile(r"(/[\w.~-]+)+/?", re.ASCII)

router = APIRouter(include_in_schema=False)


@router.get("/")
async def redirect(request: Request) -> Response:
    # From `/prefix`, with no slash after it, a relative link would leave the prefix.
    prefix = request.headers.get("x-forwarded-prefix", "")
    return RedirectResponse(f"{prefix.rstrip('/')}/docs" if _PREFIX.fullmatch(prefix) else "docs")


@router.get("/docs")
async def page() -> Response:
    return get_swagger_ui_html(
        openapi_url="./openapi.json",
        title="beampick",
        swagger_js_url="swagger/swagger-ui-bundle.js",
        swagger_css_url="swagger/swagger-ui.css",
        swagger_favicon_url="swagger/favicon-32x32.png",
        # Without the badge that would send the spec's address to a website.
        swagger_ui_parameters={"validatorUrl": None, "displayRequestDuration": True},
    )


@router.get("/swagger/{name}")
async def file(name: str) -> Response:
    if name not in _FILES:
        raise HTTPException(404)
    return Response(
        (resources.files("fastapi_swagger.resources") / name).read_bytes(), media_type=_FILES[name]
    )
