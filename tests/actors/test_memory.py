import platform
import subprocess
import sys

import pytest

from tests.service import PATIENCE_S

# The pieces that are kept lie among those that are freed, so the heap cannot shrink from its end.
STORM = """
import time, psutil
from inspnest_actors.memory import keep_giving_back

def resident_mb():
    return psutil.Process().memory_info().rss / 2**20

calm_mb = resident_mb()
kept = [b"x" * 2**16 for _ in range(3200)][99::100]
assert resident_mb() > calm_mb + 150
keep_giving_back(every_s=0.01)
while resident_mb() > calm_mb + 20:
    time.sleep(0.01)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only GNU's C library is asked")
def test_memory_that_the_c_library_would_keep_is_given_back():
    run = subprocess.run([sys.executable, "-c", STORM], capture_output=True, text=True, timeout=PATIENCE_S)
    assert run.returncode == 0, run.stderr
