"""Installs into clean environments, used away from the checkout. Run by `make test-install`."""

import json
import os
import subprocess
import sys

import pytest

from tests.cases import CASES, ROOT, expected, needs_shared

pytestmark = [pytest.mark.install, needs_shared]


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_analyses_gw150914_and_caches_outside_itself(tmp_path, source):
    def run(*command, **options):
        return subprocess.run(command, check=True, cwd=tmp_path, stdout=subprocess.PIPE, **options).stdout

    wanted = f"git+{ROOT.as_uri()}"  # the last commit
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
        (wanted,) = tmp_path.glob("inspnest-*.whl")
    environment, home = tmp_path / "environment", tmp_path / "home"
    run(sys.executable, "-m", "venv", environment)
    run(environment / "bin/pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt", wanted)
    installed, case = files_in(environment), CASES / "GW150914"

    command = environment / "bin/inspnest", "analyse", case / "trigger.json", "--config", case / "config.toml"
    result = json.loads(run(*command, "--json", env={"HOME": str(home), "PATH": os.defpath}))
    assert result["verdict"] == "coherent"
    assert abs(result["ln_bci"] - expected("GW150914")["ln_bci"]) < 4 * result["ln_bci_error"]
    assert files_in(environment) == installed
    assert list((home / ".cache/inspnest").rglob("*.nbi"))
    run(environment / "bin/python", "-m", "inspnest_daemon.demo", env={"HOME": str(home), "PATH": os.defpath})
