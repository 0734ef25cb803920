"""Who may use the service's sockets."""

import ipaddress
import logging
from typing import Any

import zmq
from zmq.auth.thread import ThreadAuthenticator

from inspnest.errors import InputError
from inspnest_daemon.config import TCP, BusSettings
from inspnest_daemon.keys import read_allowed, read_key

_DOMAIN = "inspnest"

_log = logging.getLogger(__name__)


class Access:
    """Raises an InputError unless the sockets are private, or closed to unknown keys, or open on purpose."""

    def __init__(self, bus: BusSettings, refined: str | None = None) -> None:
        self._key = read_key(bus.server_key, "server_key", needs_secret=True) if bus.server_key else None
        self._allowed = read_allowed(bus.allowed_keys) if self._key else set()
        self._authenticator: ThreadAuthenticator | None = None
        self._refused: bytes | None = None
        if bus.allowed_keys and not self._key:
            raise InputError("bus.allowed_keys needs server_key too; make one with inspnest keygen")
        for setting, address in (
            ("bus.intake", bus.intake),
            ("bus.publish", bus.publish),
            ("refine.publish", refined),
        ):
            if address and not (_is_private(address) or self._key or bus.allow_unauthenticated):
                raise InputError(
                    f"{setting}: {address} is not on loopback, so it needs CURVE: set server_key and "
                    "allowed_keys (see inspnest keygen), or set allow_unauthenticated = true"
                )

    def start(self, context: zmq.Context[Any]) -> None:
        """Call this before binding: until a ZAP handler runs, ZeroMQ admits any key."""
        if self._key:
            self._authenticator = ThreadAuthenticator(zmq.Context.shadow(context.underlying))
            self._authenticator.start()
            self._authenticator.configure_curve_callback(_DOMAIN, self)

    def stop(self) -> None:
        if self._authenticator:
            self._authenticator.stop()

    def guard(self, socket: zmq.Socket[Any]) -> None:
        if self._key:
            socket.curve_publickey, socket.curve_secretkey = self._key.public, self._key.secret or b""
            socket.curve_server = True
            socket.zap_domain = _DOMAIN.encode()

    def callback(self, domain: str, key: bytes) -> bool:
        """Say if a key is allowed. A refused client retries ten times a second, and is logged once."""
        if key not in self._allowed and key != self._refused:
            self._refused = key
            _log.warning("refused a client whose key is not in bus.allowed_keys: %s", key.decode())
        return key in self._allowed


def _is_private(address: str) -> bool:
    try:
        return (
            not (tcp := TCP.fullmatch(address)) or ipaddress.ip_address(tcp["host"].strip("[]")).is_loopback
        )
    except ValueError:
        return False
