"""The page at /docs. Its script and style come from this server, so it works without the web."""

from fastapi import APIRouter
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

ASSETS_PATH = "/docs-assets"

router = APIRouter(include_in_schema=False)


def assets() -> StaticFiles:
    return StaticFiles(packages=[("fastapi_swagger", "resources")])


@router.get("/docs")
async def get_docs() -> HTMLResponse:
    # Relative addresses also work behind a proxy that serves all of this under a prefix.
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="flowcert API",
        swagger_js_url=f".{ASSETS_PATH}/swagger-ui-bundle.js",
        swagger_css_url=f".{ASSETS_PATH}/swagger-ui.css",
        swagger_favicon_url=f".{ASSETS_PATH}/favicon-32x32.png",
        swagger_ui_parameters={"validatorUrl": None},
    )
