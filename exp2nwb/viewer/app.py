"""The application: the page's files, and the routers.

FastAPI takes half a second to import, so the files are served without it while it loads.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from exp2nwb.viewer.library import Library

_STATIC = Path(__file__).parent / "static"
# Chromium then compiles it in the background, which halves the time that the page is frozen.
_COMPILE_EARLY = b"//# allFunctionsCalledOnLoad\n"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


class App:
    """It takes every path but / to begin with the token, which the guard has checked."""

    def __init__(self, library: Library, token: str, debug: bool = False) -> None:
        self._token = token
        plotly = find_spec("plotly")
        assert plotly and plotly.origin
        own = (file for file in _STATIC.rglob("*") if file.suffix in _TYPES)
        self._files = {f"/static/{file.relative_to(_STATIC).as_posix()}": file for file in own}
        self._files["/plotly.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
        self._api = ThreadPoolExecutor(1).submit(_make_api, library, debug)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"].removeprefix(f"/{self._token}")
        if path.startswith("/api/"):
            api = await asyncio.wrap_future(self._api)
            await api({**scope, "root_path": f"/{self._token}"}, receive, send)
        else:
            await self._file(path)(scope, receive, send)

    def _file(self, path: str) -> Response:
        if path == "/":
            page = (_STATIC / "index.html").read_text("utf-8")
            return HTMLResponse(page.replace("TOKEN", self._token))
        if file := self._files.get(path):
            hint = _COMPILE_EARLY if path == "/plotly.js" else b""
            return Response(hint + file.read_bytes(), media_type=_TYPES[file.suffix])
        return PlainTextResponse("There is nothing at this address.", 404)


def _make_api(library: Library, debug: bool) -> ASGIApp:
    from fastapi import FastAPI

    from exp2nwb.viewer.routes import ROUTERS

    api = FastAPI(openapi_url=None, redirect_slashes=False)
    api.state.library, api.state.debug = library, debug
    for router in ROUTERS:
        api.include_router(router, prefix="/api")
    return api
