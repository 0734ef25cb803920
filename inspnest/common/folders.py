"""Where compiled code and decoded frames are cached."""

import functools
import os
import tempfile
from pathlib import Path


@functools.cache
def cache_root() -> Path | None:
    """Return the first writable folder of this user's, never the install itself."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    chosen = os.environ.get("INSPNEST_CACHE")
    candidates = [Path(chosen).absolute()] if chosen else []
    candidates += [user_cache / "inspnest", Path(tempfile.gettempdir()) / f"inspnest-cache-{os.getuid()}"]
    for folder in filter(Path.is_absolute, candidates):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.stat().st_uid == os.getuid():  # another user's cache would run their code
            return folder
    return None
