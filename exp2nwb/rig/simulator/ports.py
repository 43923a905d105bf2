"""The device's end of a serial cable: a pseudo-terminal, or where there is none, a socket."""

import os
import selectors
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

_BUFFER = 1 << 16  # bytes that wait for the computer; a board loses any more


class Port:
    def __init__(
        self, selector: selectors.BaseSelector, receive: Callable[[bytes], None], tcp: bool
    ) -> None:
        self._selector, self._receive = selector, receive
        self.silent = False
        self.to_corrupt = self.overflowed = 0
        self._unsent = b""
        self._listener: socket.socket | None = None
        self._end: int | socket.socket | None = None
        if tcp or sys.platform == "win32":
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.address = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
            selector.register(self._listener, selectors.EVENT_READ, self._accept)
        else:
            import tty

            self._end, self._far_end = os.openpty()
            tty.setraw(self._far_end)
            os.set_blocking(self._end, False)
            self.address = os.ttyname(self._far_end)
            selector.register(self._end, selectors.EVENT_READ, self._read)

    def send(self, message: bytes) -> None:
        if self.silent or self._end is None:
            return
        if self.to_corrupt:
            self.to_corrupt -= 1
            message = message[:-1] + bytes([message[-1] ^ 0x80])
        if len(self._unsent) > _BUFFER:
            self.overflowed += 1
        else:
            self._unsent += message
        self.flush()

    def flush(self) -> None:
        if self._unsent and (end := self._end) is not None:
            with suppress(OSError):
                sent = (
                    os.write(end, self._unsent) if isinstance(end, int) else end.send(self._unsent)
                )
                self._unsent = self._unsent[sent:]

    def unplug(self) -> None:
        if (end := self._end) is not None:
            self._end, self._unsent = None, b""
            self._selector.unregister(end)
            if isinstance(end, int):
                os.close(end)
                os.close(self._far_end)
            else:
                end.close()

    def _accept(self) -> None:
        assert self._listener
        self.unplug()
        self._end = self._listener.accept()[0]
        self._end.setblocking(False)
        self._end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._end, selectors.EVENT_READ, self._read)

    def _read(self) -> None:
        if (end := self._end) is None:
            return
        try:
            data = os.read(end, 4096) if isinstance(end, int) else end.recv(4096)
        except BlockingIOError:  # the computer flushed the line
            return
        except OSError:
            data = b""
        if not data:
            self.unplug()
        elif not self.silent:
            self._receive(data)
