"""The actor that follows one detector's stream, and the service's handle to it."""

import asyncio
import logging
from pathlib import Path

import ray
from ray.exceptions import RayError

from inspnest.inputs.strain.arrakis import ArrakisBuffer
from inspnest.inputs.strain.buffer import FrameBuffer
from inspnest.inputs.strain.coverage import Coverage
from inspnest.model.strain import Span, Strain
from inspnest.settings import ArrakisSettings, FrameSettings
from inspnest_actors.cluster import actor, cause_of

_POLL_EVERY_S = 0.1
_SLICE_S = 0.5  # of refilling, so that a read never waits long
_HUNG_S = 60.0

_log = logging.getLogger(__name__)


class StrainBuffer:
    """Ray restarts it if it dies, and it refills from the folder or the server."""

    def __init__(self, stream: FrameSettings | ArrakisSettings, detector: str, marks: Path) -> None:
        self._buffer = (
            FrameBuffer(stream, detector, marks)
            if isinstance(stream, FrameSettings)
            else ArrakisBuffer(stream, detector)
        )

    def poll(self) -> Coverage:
        return self._buffer.poll(_SLICE_S)

    def read(self, span: Span) -> Strain:
        return self._buffer.read(span)


class Stream:
    def __init__(self, stream: FrameSettings | ArrakisSettings, detector: str, marks: Path) -> None:
        options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": 10}
        self.handle = actor(StrainBuffer, None, **options).remote(stream, detector, marks)
        self.coverage = Coverage(is_refilling=True)
        self._detector = detector

    async def follow(self) -> None:
        """Keep the buffer and `coverage` up to date, for ever."""
        reported: tuple[str, ...] = ()
        while True:
            try:
                async with asyncio.timeout(_HUNG_S):  # Python 3.11's wait_for can swallow a cancellation
                    self.coverage = await self.handle.poll.remote()
            except (RayError, TimeoutError) as error:
                cause = cause_of(error)
                _log.error("restarting the strain actor: %s", cause, extra={"detector": self._detector})
                self.coverage = Coverage(faults=(f"its strain actor is being restarted: {cause}",))
                ray.kill(self.handle, no_restart=False)
                await asyncio.sleep(1)
            if not self.coverage.is_refilling:
                if new := sorted(set(self.coverage.faults) - set(reported)):
                    more = f", and {len(new) - 1} more" if new[1:] else ""
                    _log.warning("%s%s", new[0], more, extra={"detector": self._detector})
                reported = self.coverage.faults
                await asyncio.sleep(_POLL_EVERY_S)
