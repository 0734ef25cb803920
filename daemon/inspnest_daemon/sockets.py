"""The service's two ZeroMQ sockets."""

import asyncio
from collections.abc import Callable
from typing import Any

import zmq
import zmq.asyncio

from inspnest import limits
from inspnest.errors import InputError
from inspnest.result import SCHEMA, Result, to_json
from inspnest_daemon.config import BusSettings

_TOPICS = {"coherent": "summary", "inconclusive": "summary", "veto": "veto", "failed": "failed"}
_LINGER_MS = 1000
_HEARTBEAT_S = 1.0


class Sockets:
    def __init__(self, addresses: BusSettings) -> None:
        self._context = zmq.asyncio.Context()
        self._intake = self._bind(zmq.ROUTER, "intake", addresses.intake)
        self._bus = self._bind(zmq.PUB, "publish", addresses.publish)

    def close(self) -> None:
        self._context.destroy(linger=_LINGER_MS)

    async def answer_requests(self, answer: Callable[[list[bytes]], dict[str, Any]]) -> None:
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

    async def _publish(self, topic: str, message: dict[str, Any]) -> None:
        await self._bus.send_multipart([topic.encode(), to_json(message).encode()])

    async def publish_result(self, result: Result) -> None:
        await self._publish(_TOPICS[result["verdict"]], result)

    def _bind(self, kind: int, key: str, address: str) -> zmq.asyncio.Socket:
        socket = self._context.socket(kind)
        socket.ipv6 = "[" in address
        # A request somewhat past the limit is told so. One far past it is disconnected unread.
        socket.maxmsgsize = 4 * limits.REQUEST_BYTES
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"bus.{key}: cannot listen on {address}: {zmq.strerror(error.errno or 0)}"
            ) from None
        return socket
