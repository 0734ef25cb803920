"""Ray is never started in a way that would leave loopback, and leaves no files behind."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from inspnest.errors import InspnestError
from inspnest_actors import cluster
from inspnest_actors.scratch import prune_logs, scratch_folder
from tests.service import alive


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        (
            "import ray; from inspnest_actors.cluster import running_ray; start = running_ray(1).__enter__",
            "before",
        ),
        (
            "from inspnest_actors.cluster import actor; start = lambda: actor(dict)",
            "needs",
        ),
    ],
)
def test_unsafe_starts_are_refused(program, complaint):
    # With ray.init taken away, a broken guard cannot start anything.
    script = f"{program}\nimport ray\nray.init = None\nstart()"
    refused = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env={})
    assert complaint in refused.stderr.splitlines()[-1]


def test_the_folder_of_a_killed_service_is_removed_and_a_live_one_is_not():
    script = (
        "import os; from inspnest_actors.scratch import scratch_folder\n"
        "with scratch_folder() as folder: print(folder, flush=True); os.kill(os.getpid(), 9)"
    )
    with scratch_folder() as ours:
        left = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip()
        with scratch_folder():
            assert (Path(left).parents[1], Path(left).parent.exists()) == (ours.parents[1], False)
            assert ours.is_dir()


def test_a_folder_that_ray_made_anew_is_removed_and_a_strangers_is_not():
    with scratch_folder() as ours:
        pass
    (ours / "session_2026/logs").mkdir(parents=True)
    with tempfile.TemporaryDirectory(prefix="ray-", dir=ours.parents[1]) as strangers, scratch_folder():
        assert (ours.parent.exists(), Path(strangers).exists()) == (False, True)


def test_other_users_cannot_reach_the_folder_though_ray_opens_it_to_all():
    from ray._common.utils import try_to_create_directory

    with scratch_folder() as folder:
        try_to_create_directory(str(folder))
        assert (folder.stat().st_mode & 0o777, folder.parent.stat().st_mode & 0o777) == (0o777, 0o700)


def test_a_ray_that_never_starts_is_an_error_with_its_cause(monkeypatch, caplog):
    def refuse(**_):
        raise Exception("The current node\ntimed out")

    monkeypatch.setenv("RAY_AUTH_TOKEN", "")  # so that it is put back
    monkeypatch.setattr(cluster.ray, "init", refuse)
    monkeypatch.setattr(cluster, "_shut_down", lambda earlier: None)  # another test's Ray may be running
    with pytest.raises(InspnestError, match=r"in 3 tries.*current node timed out"), cluster.running_ray(1):
        pass
    assert caplog.text.count("tried again") == 2


@pytest.mark.slow
def test_a_start_in_which_rays_node_dies_is_made_again():
    script = """
import contextlib, threading, psutil
from inspnest_actors.cluster import actor, running_ray
import ray

def kill_the_first_node():
    while True:
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in psutil.Process().children():
                if child.name() == "raylet":
                    return child.kill()

class Probe:
    def answer(self):
        return 42

threading.Thread(target=kill_the_first_node).start()
with running_ray(1):
    print(ray.get(actor(Probe).remote().answer.remote()))
    print([child.name() for child in psutil.Process().children()].count("gcs_server"))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=240)
    assert (run.stdout.split(), run.stderr.count("tried again")) == (["42", "1"], 1), run.stderr


def test_old_logs_are_pruned_unless_they_are_open(tmp_path):
    logs = tmp_path / "session_2026/logs"
    logs.mkdir(parents=True)
    for name in ("old", "open", "new"):
        (logs / name).touch()
        os.utime(logs / name, None if name == "new" else (0, 0))
    with (logs / "open").open():
        prune_logs(tmp_path, 3600)
    assert sorted(path.name for path in logs.iterdir()) == ["new", "open"]


@pytest.mark.slow
def test_a_closed_pool_has_no_thread_left_inside_ray():
    """One that is waiting for a worker as Ray shuts down can crash the process."""
    script = """
import sys, time, traceback
from inspnest.settings import Settings
from inspnest_actors.cluster import running_ray
from inspnest_actors.pool import Pool

def waiting():
    stacks = [traceback.extract_stack(frame) for frame in sys._current_frames().values()]
    return sum(any(each.name == "_starts" for each in stack) for stack in stacks)

with running_ray(1):
    pool = Pool(Settings(), 1, shares_files=True)
    while not waiting():
        time.sleep(0.01)
    pool.close()
    print(waiting())
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=240)
    assert (run.returncode, run.stdout.strip()) == (0, "0"), run.stderr


def test_no_process_of_rays_outlives_a_killed_command():
    """Its agents are stopped first, so that they cannot end by noticing that their node has gone."""
    script = (
        "from inspnest_actors.cluster import running_ray\nwith running_ray(1): print(flush=True); input()"
    )
    with psutil.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        started = owner.children(recursive=True)
        agents = [each for each in started if "agent" in " ".join(each.cmdline()[:3]).lower()]
        for each in agents:
            each.suspend()
        owner.kill()
    deadline = time.monotonic() + 30
    while (left := list(filter(alive, started))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for each in left:
        each.kill()
    assert (bool(agents), left) == (True, [])
