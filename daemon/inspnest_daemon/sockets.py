"""The service's ZeroMQ sockets."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from socket import AF_UNIX
from socket import socket as plain_socket

import zmq
import zmq.asyncio

from inspnest.common import limits
from inspnest.errors import InputError
from inspnest.result import SCHEMA, Result, to_json
from inspnest_daemon.access import Access
from inspnest_daemon.config import BusSettings

_TOPICS = {"coherent": "summary", "inconclusive": "summary", "veto": "veto", "failed": "failed"}
_LINGER_MS = 1000
_HEARTBEAT_S = 1.0
# For each peer. Past these, what is sent to it is dropped, and nobody else waits.
_UNREAD_REPLIES, _UNREAD_MESSAGES = 20_000, 1000


class Sockets:
    def __init__(self, bus: BusSettings, refined: str | None = None) -> None:
        """`refined` is the address for refinements, which a subscriber to the bus would take for results."""
        self._access = Access(bus, refined)
        self._context = zmq.asyncio.Context()
        self._sockets: list[zmq.asyncio.Socket] = []
        self._access.start(self._context)
        self._intake = self._bind(zmq.ROUTER, "bus.intake", bus.intake, _UNREAD_REPLIES)
        self._bus = self._bind(zmq.PUB, "bus.publish", bus.publish, _UNREAD_MESSAGES)
        self._refined = self._bind(zmq.PUB, "refine.publish", refined, _UNREAD_MESSAGES) if refined else None

    def close(self) -> None:
        for socket in self._sockets:
            socket.close(linger=_LINGER_MS)
        self._access.stop()
        self._context.term()

    async def answer_requests(self, answer: Callable[[list[bytes]], Mapping[str, object]]) -> None:
        """Reply to requests for ever."""
        while True:
            frames = await self._intake.recv_multipart()
            # A REQ client's envelope ends with an empty frame. A DEALER's may be its identity alone.
            start = frames.index(b"") + 1 if b"" in frames[:-1] else 1
            await self._intake.send_multipart([*frames[:start], to_json(answer(frames[start:])).encode()])
            await asyncio.sleep(0)  # with requests waiting, neither call above would let the heartbeat run

    async def beat(self, state: Callable[[], tuple[int, bool]]) -> None:
        """Publish the latest sequence number, and whether the workers are warm, for ever."""
        while True:
            sequence, ready = state()
            await self._publish("heartbeat", {"schema": SCHEMA, "sequence": sequence, "ready": ready})
            await asyncio.sleep(_HEARTBEAT_S)

    async def _publish(self, topic: str, message: Mapping[str, object]) -> None:
        await self._bus.send_multipart([topic.encode(), to_json(message).encode()])

    async def publish_result(self, result: Result) -> None:
        await self._publish(_TOPICS[result["verdict"]], result)

    async def publish_refined(self, result: Result) -> None:
        if self._refined:
            await self._refined.send_multipart([b"refined", to_json(result).encode()])

    def _bind(self, kind: int, key: str, address: str, most_unread: int) -> zmq.asyncio.Socket:
        self._sockets.append(socket := self._context.socket(kind))
        self._access.guard(socket)
        socket.ipv6 = "[" in address
        socket.sndhwm = most_unread
        socket.tcp_keepalive = 1  # or a peer that lost power would be kept for ever
        # A request somewhat past the limit is told so. One far past it is disconnected unread.
        socket.maxmsgsize = 4 * limits.REQUEST_BYTES
        try:
            if address.startswith("ipc://") and _is_listening(address.removeprefix("ipc://")):
                raise zmq.ZMQError(zmq.EADDRINUSE)
            socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            cause = zmq.strerror(error.errno or 0)
            hint = "; is another service running?" if error.errno == zmq.EADDRINUSE else ""
            raise InputError(f"{key}: cannot listen on {address}: {cause}{hint}") from None
        return socket


def _is_listening(path: str) -> bool:
    """Say if a socket path is in use, since ZeroMQ would silently take it over."""
    with suppress(OSError), plain_socket(AF_UNIX) as probe:
        probe.connect(path)
        return True
    return False
