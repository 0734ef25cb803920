"""Talking to a running service."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import zmq

from inspnest.errors import InputError, InspnestError
from inspnest.result import Result
from inspnest_daemon.config import BusSettings

_CONNECT_MS = 3000
_REPLY_MS = 60_000  # a service that is starting has its port open before it answers
_SILENCE_MS = 10_000


class NoServiceError(InspnestError):
    """Nothing answers at the service's address."""


@contextmanager
def _connected(kind: int, address: str) -> Iterator[zmq.Socket]:
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        socket.immediate = kind == zmq.REQ  # so that it is writable only once it is connected
        socket.ipv6 = "[" in address
        try:
            socket.connect(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
        yield socket


def request(bus: BusSettings, text: str) -> dict[str, Any]:
    """Send one request to the intake, and return the reply."""
    with _connected(zmq.REQ, bus.intake) as socket:
        if not socket.poll(_CONNECT_MS, zmq.POLLOUT):
            raise NoServiceError(f"no service is listening on {bus.intake}; start one with: inspnest serve")
        socket.send(text.encode())
        if not socket.poll(_REPLY_MS):
            raise NoServiceError(f"the service on {bus.intake} did not reply; it is safe to send again")
        return json.loads(socket.recv())


def listen(bus: BusSettings, since: int | None, notify: Callable[[str], None]) -> Iterator[Result]:
    """Yield each result after `since`, or from now on, once and in order. Gaps are filled from the store."""
    with _connected(zmq.SUB, bus.publish) as socket:
        socket.subscribe(b"")
        silent, heard = False, 0
        while True:
            if not socket.poll(_SILENCE_MS):
                if not silent:
                    notify(f"no heartbeat from {bus.publish}; still listening")
                silent = True
                continue
            silent = False
            topic, body = socket.recv_multipart()
            message = json.loads(body)
            is_result, latest = topic != b"heartbeat", message["sequence"]
            if latest < heard:
                notify("the service has a new store, and numbers its results from 1 again")
                since = 0
            heard = latest
            before = latest - 1 if is_result else latest
            since = before if since is None else since
            try:
                while since < before and (missed := _results_after(bus, since)):
                    yield from missed
                    since = missed[-1]["sequence"]
            except NoServiceError as error:
                notify(str(error))  # the next heartbeat shows the gap again
            if is_result and latest == since + 1:
                yield message
                since = latest


def _results_after(bus: BusSettings, since: int) -> list[Result]:
    return request(bus, json.dumps({"request": "results", "since": since})).get("results", [])
