"""Listening on the loopback address. The slow imports follow, while the browser starts."""

import os
import secrets
import socket
import sys
import threading
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require
from exp2nwb.viewer.library import Library


class Server:
    def __init__(self, library: Library, port: int = 0, debug: bool = False) -> None:
        for module in ("fastapi", "uvicorn", "plotly", "PIL"):
            if find_spec(module) is None:
                require(module, "view", "exp2nwb view")
        try:
            self._socket = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise ConversionError(
                f"port {port}: it cannot be used ({os.strerror(error.errno or 0)}). "
                "Choose another with --port, or leave that out."
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.library, self._debug = library, debug
        self.port, self.token = self._socket.getsockname()[1], secrets.token_hex(20)
        self.address = f"http://127.0.0.1:{self.port}/?token={self.token}"
        self._uvicorn: Any = None

    def run(self, browser: bool = False) -> None:
        """Until Ctrl-C or `stop`."""
        if browser and _has_screen():
            import webbrowser

            threading.Thread(target=webbrowser.open, args=[self.address], daemon=True).start()
        try:
            with suppress(KeyboardInterrupt):
                self._serve()
        finally:
            self._socket.close()
            self.library.close()

    def _serve(self) -> None:
        import uvicorn

        from exp2nwb.viewer.app import App
        from exp2nwb.viewer.guard import Guard

        settings = uvicorn.Config(
            Guard(App(self.library, self.token, self._debug), self.token, self.port),
            log_config=None,
            access_log=False,  # it would hold the token
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=600,
        )
        self._uvicorn = uvicorn.Server(settings)
        self._uvicorn.run([self._socket])

    def stop(self) -> None:
        """Once it has answered a request."""
        self._uvicorn.should_exit = True


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    settings = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(os.environ.get(name) for name in settings)
