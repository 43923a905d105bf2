"""The application: the page, plotly.js from its Python package, and the routers."""

import mimetypes
from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles

from exp2nwb.viewer.library import Library
from exp2nwb.viewer.routes import ROUTERS

_STATIC = Path(__file__).parent / "static"


def make_app(library: Library, token: str, debug: bool = False) -> FastAPI:
    # The Windows registry may call these plain text, which browsers refuse to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = FastAPI(openapi_url=None)
    app.state.library, app.state.debug = library, debug

    @app.get("/")
    def page() -> HTMLResponse:
        return HTMLResponse((_STATIC / "index.html").read_text("utf-8").replace("TOKEN", token))

    @app.get("/plotly.js")
    def plotly() -> FileResponse:
        spec = find_spec("plotly")
        assert spec and spec.origin
        script = FileResponse(Path(spec.origin).parent / "package_data" / "plotly.min.js")
        script.chunk_size = 1 << 20
        return script

    for router in ROUTERS:
        app.include_router(router, prefix="/api")
    app.mount("/static", StaticFiles(directory=_STATIC))
    return app
