"""What a service and all its processes hold."""

from contextlib import suppress

import numpy as np
import psutil


def usage(service):
    """Return resident MB in the service's own process, and MB, open files and threads in all of them."""
    rows = []
    for process in (psutil.Process(service.process.pid), *service.descendants()):
        with suppress(psutil.Error):
            rows.append((process.memory_info().rss / 2**20, process.num_fds(), process.num_threads()))
    return rows[0][0], *np.sum(rows, axis=0)
