"""The actor that makes a result's files, with whatever processor time the workers leave."""

import asyncio
import gc
import os
from pathlib import Path

import ray
from ray.exceptions import RayError

from inspnest.products.details import DetailedResult, ResultDetails
from inspnest.products.files import result_folder
from inspnest.result import Result
from inspnest_actors.cluster import actor, cause_of
from inspnest_actors.memory import keep_giving_back

_HUNG_S = 1800.0


class OutputWriter:
    def __init__(self) -> None:
        os.nice(19)
        keep_giving_back()

    def write(self, result: Result, details: ResultDetails | None, command: str, folder: Path) -> list[str]:
        from inspnest.products.folder import make_files

        files = make_files(DetailedResult(result, details), command)
        files.write(result_folder(folder, "serve"))
        gc.collect()  # the figures refer to themselves
        return files.faults


class OutputWriterClient:
    """The service's handle to its output writer, which Ray restarts if it dies."""

    def __init__(self) -> None:
        self._writer = actor(OutputWriter, num_cpus=0, max_restarts=-1, max_task_retries=1).remote()

    async def write(self, result: Result, details: object, command: str, folder: Path) -> list[str]:
        """`details` is a reference into the object store, or None. Return what went wrong."""
        try:
            async with asyncio.timeout(_HUNG_S):
                return await self._writer.write.remote(result, details, command, folder)
        except (RayError, TimeoutError) as error:
            if isinstance(error, TimeoutError):
                ray.kill(self._writer, no_restart=False)
            return [cause_of(error)]
