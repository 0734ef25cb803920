"""Takes GraceDB's alerts from Kafka, through igwn-alert. One is acknowledged only once it is stored."""

import asyncio
import functools
import json
import logging
import secrets
import threading
import time
import warnings
from contextlib import suppress
from datetime import timedelta
from typing import Any
from urllib.parse import unquote, urlsplit

from inspnest.errors import InputError
from inspnest_daemon.config import AlertSettings
from inspnest_daemon.intake import Reply, RequestHandler
from inspnest_daemon.service.store import Store
from inspnest_daemon.status import AlertsState

_USUAL_PORT = 9092
_RETRY_S = 2.0
_LOOK_BACK_S = 600.0  # at a store's first subscription; a broker keeps days of alerts
_POLL = timedelta(seconds=0.1)

_log = logging.getLogger(__name__)


class AlertFeed:
    """The library blocks, so it has a thread. After any error it subscribes afresh, from its last alert."""

    def __init__(self, settings: AlertSettings, store: Store) -> None:
        try:
            import igwn_alert
            from hop.io import StartPosition
        except ImportError:
            raise InputError('alerts.server needs the package igwn-alert: pip install ".[alerts]"') from None
        address = urlsplit(settings.server or "")
        with warnings.catch_warnings(action="ignore"):  # that it would go on without credentials
            self._client = igwn_alert.client(
                server=settings.server, port=address.port or _USUAL_PORT, noauth=not settings.authenticate
            )
        if settings.authenticate and not self._client.auth_obj:
            raise InputError(
                "alerts.server: no credentials were found; add them with `hop auth add`, "
                "or set authenticate = false for a broker that needs none"
            )
        self._client.start_at = (
            StartPosition.EARLIEST
        )  # or alerts would be lost until the first is acknowledged
        topics = ",".join(f"{settings.group}.{topic}" for topic in settings.topics)
        broker, named = f"{address.hostname}:{address.port or _USUAL_PORT}", address.username
        self._url = f"kafka://{f'{named}@' if named else ''}{broker}/{topics}"
        # SCiMMA wants a consumer group to start with its user's name.
        user = _user(self._client.auth, broker, named and unquote(named)) if self._client.auth else "inspnest"
        self._group = (
            settings.consumer_group or f"{user}-{store.fact('consumer group', secrets.token_hex(6))}"
        )
        self._since_unix = float(store.fact("alerts since", str(time.time() - _LOOK_BACK_S)))
        self._fault: str | None = "it has not subscribed yet"
        self._heard_unix, self._stopping = time.time(), threading.Event()
        self._stream: Any = None

    def state(self) -> AlertsState:
        age_s = round(time.time() - self._heard_unix, 1)
        return {"connected": not self._fault, "age_s": age_s, "fault": self._fault}

    async def run(self, handler: RequestHandler) -> None:
        _quieten_libraries()
        loop = asyncio.get_running_loop()
        thread = threading.Thread(target=self._listen_for_ever, args=[handler, loop], daemon=True)
        thread.start()
        try:
            await asyncio.Event().wait()
        finally:
            self._stopping.set()
            self._stop_stream()
            thread.join(1)  # time to send the last acknowledgements

    def _listen_for_ever(self, handler: RequestHandler, loop: asyncio.AbstractEventLoop) -> None:
        while not self._stopping.is_set():
            try:
                self._listen(handler, loop)
            except Exception as error:
                self._note(error)
            self._stopping.wait(_RETRY_S)

    def _listen(self, handler: RequestHandler, loop: asyncio.AbstractEventLoop) -> None:
        async def offer(content: bytes, broker_unix: float | None) -> Reply:
            return handler.answer([content], broker_unix)

        options = {"error_callback": self._note, "offset_commit_interval": timedelta(seconds=1)}
        with self._client.open(self._url, "r", group_id=self._group, **options) as self._stream:
            _log.info("subscribed to %s", self._url)
            self._fault = None
            for raw, about in self._stream.read_raw(
                metadata=True, autocommit=False, batch_size=1, batch_timeout=_POLL
            ):
                self._heard_unix, self._fault = time.time(), None
                broker_unix = about.timestamp / 1000 if about.timestamp > 0 else None
                is_old = broker_unix and broker_unix < self._since_unix
                while not is_old and self._ask(offer(_unwrapped(raw or b""), broker_unix), loop).get("retry"):
                    if self._stopping.wait(_RETRY_S):
                        return
                self._stream.mark_done(about)

    def _ask(self, offer: Any, loop: asyncio.AbstractEventLoop) -> Reply:
        return asyncio.run_coroutine_threadsafe(offer, loop).result()

    def _note(self, error: object) -> None:
        if not self._stopping.is_set():
            if not self._fault or self._fault.startswith("it has not"):
                _log.error("the alert feed has failed, and is tried again: %s", error)
            self._fault = f"{error!s:.300}"
        self._stop_stream()

    def _stop_stream(self) -> None:
        with suppress(AttributeError):  # there is none yet
            self._stream.stop()


def _user(credentials: object, broker: str, named: str | None) -> str:
    """Return the name of the credential that hop will choose."""
    from hop.auth import AmbiguousCredentialError, select_matching_auth

    try:
        return select_matching_auth(credentials, broker, named).username
    except AmbiguousCredentialError:
        raise InputError(
            f"alerts.server: several credentials match; choose one, as in kafka://USER@{broker}/"
        ) from None
    except RuntimeError as error:
        raise InputError(f"alerts.server: {error}; add one with `hop auth add`") from None


@functools.cache
def _quieten_libraries() -> None:
    """They complain at each retry, librdkafka straight into our log of JSON. We say it once.

    adc-streaming has no setting for that, so its settings are added to on their way to librdkafka.
    """
    from adc.consumer import ConsumerConfig

    for name in ("hop", "adc-streaming"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    usual = ConsumerConfig._to_confluent_kafka
    ConsumerConfig._to_confluent_kafka = lambda self: usual(self) | {"log_level": 0}


def _unwrapped(raw: bytes) -> bytes:
    """Older senders put the alert inside an envelope."""
    with suppress(ValueError, RecursionError):
        if raw.lstrip().startswith(b'{"format"') and (whole := json.loads(raw)).keys() == {
            "format",
            "content",
        }:
            return (
                whole["content"] if isinstance(whole["content"], str) else json.dumps(whole["content"])
            ).encode()
    return raw
