"""As much of an MQTT 5 broker as the simulator needs, so that it runs without mosquitto."""

import socket
import threading
from contextlib import suppress
from io import BufferedReader

_CONNECT, _PUBLISH, _SUBSCRIBE, _PING = 1, 3, 8, 12


class Broker:
    """Exact topics at QoS 0, on the loopback interface."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._topics: dict[socket.socket, set[bytes]] = {}
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            client = self._listener.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with suppress(OSError, IndexError), client, client.makefile("rb") as stream:
            while True:
                head, body = _packet(stream)
                with self._lock:
                    self._answer(client, head, body)
        with self._lock:
            self._topics.pop(client, None)

    def _answer(self, client: socket.socket, head: bytes, body: bytes) -> None:
        kind = head[0] >> 4
        if kind == _CONNECT:
            self._topics[client] = set()
            client.sendall(b"\x20\3\0\0\0")
        elif kind == _PING:
            client.sendall(b"\xd0\0")
        elif kind == _SUBSCRIBE:
            rest, count = body[3 + body[2] :], 0
            while rest:
                self._topics[client].add(topic := _text(rest))
                rest, count = rest[len(topic) + 3 :], count + 1
            client.sendall(bytes([0x90, 3 + count]) + body[:2] + bytes(1 + count))
        elif kind == _PUBLISH:
            for other, topics in self._topics.items():
                if _text(body) in topics:
                    with suppress(OSError):
                        other.sendall(head + body)


def _packet(stream: BufferedReader) -> tuple[bytes, bytes]:
    head = stream.read(2)
    while head[1] and head[-1] & 0x80:
        head += bytes([stream.read(1)[0]])
    return head, stream.read(sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:])))


def _text(field: bytes) -> bytes:
    return field[2 : 2 + int.from_bytes(field[:2])]
