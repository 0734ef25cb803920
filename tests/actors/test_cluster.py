"""Ray is never started in a way that would leave loopback."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        (
            "import ray; from inspnest_actors.cluster import embedded_ray; start = embedded_ray(1).__enter__",
            "before",
        ),
        (
            "from inspnest_actors.coordinator import *; start = lambda: start_coordinator(Settings(), 1)",
            "needs",
        ),
    ],
)
def test_unsafe_starts_are_refused(program, complaint):
    # With ray.init taken away, a broken guard cannot start anything.
    script = f"{program}\nimport ray\nray.init = None\nstart()"
    refused = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env={})
    assert complaint in refused.stderr.splitlines()[-1]
