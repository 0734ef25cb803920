"""What can be checked of deploy/ without systemd running, a container engine or Kubernetes."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml

from inspnest_daemon.config import read_config
from tests.cases import ROOT

DEPLOY = ROOT / "deploy"


@pytest.mark.parametrize("name", ["live", "replay"])
def test_an_example_configuration_is_valid_with_its_suggestions_too(tmp_path, name):
    assert read_config(DEPLOY / f"{name}.toml").data.detectors[:2] == ["H1", "L1"]
    text = re.sub(r"^# (?=\[|\w+ = )", "", (DEPLOY / f"{name}.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "all.toml").write_text(text)
    assert "H1" in read_config(tmp_path / "all.toml").data.files


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "inspnest.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/inspnest/bin/inspnest", sys.executable))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert unit.name not in checked.stderr


def test_each_alert_has_its_advice():
    rules = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
    advised = re.findall(r"^\| `(Inspnest\w+)`", (ROOT / "docs/operation.md").read_text(), re.MULTILINE)
    assert [rule["alert"] for rule in rules] == advised


def test_the_manifest_and_the_image_fit_the_checkout():
    cluster, _ = yaml.safe_load_all((DEPLOY / "kuberay.yaml").read_text())
    assert f"ray=={cluster['spec']['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    pod = cluster["spec"]["headGroupSpec"]["template"]["spec"]
    mounted = {mount["name"] for container in pod["containers"] for mount in container["volumeMounts"]}
    assert mounted == {volume["name"] for volume in pod["volumes"]}
    copied = re.findall(r"^COPY (.+) \S+$", (DEPLOY / "Containerfile").read_text(), re.MULTILINE)
    assert {(ROOT / name).exists() for name in " ".join(copied).split()} == {True}
