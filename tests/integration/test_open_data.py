"""analyse --open-data, against a mock of GWOSC's API on loopback."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import h5py
import numpy as np
import pytest

from inspnest.data import simulation
from inspnest.data.formats import write_strain
from tests.service import inspnest
from tests.simulated import BLACK_HOLES, SPECTRUM, START, XAS, at_snr, trigger

FIRST, SECONDS = START - 80, 128


@pytest.fixture
def server(tmp_path):
    for seed, name in enumerate(("H1", "L1")):
        strain = simulation.add_noise(
            simulation.silence(FIRST, SECONDS, 4096.0), SPECTRUM, np.random.default_rng(seed)
        )
        path = tmp_path / f"{name[0]}-{name}_GWOSC_O9_4KHZ_R1-{FIRST}-{SECONDS}.hdf5"
        write_strain(path, name, simulation.add_signal(strain, name, at_snr(BLACK_HOLES, 18.0), XAS))
        with h5py.File(path, "a") as file:
            file["quality/simple/DQmask"] = np.where(np.arange(SECONDS) < 60, 1, 7)
            file["quality/simple/DQmask"].attrs.update(Xstart=FIRST, Xspacing=1.0, Xunits="second")
            for key in ("DQShortnames", "DQDescriptions"):
                file[f"quality/simple/{key}"] = np.array(["DATA", "CBC_CAT1", "CBC_CAT2"], dtype="S")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address, results = urlsplit(self.path), []
            if address.path == "/api/v2/runs":
                results = [
                    {"name": "O9", "detectors": ["H1", "L1"], "gps_start": FIRST, "gps_end": FIRST + SECONDS}
                ]
            elif address.path.endswith("strain-files"):
                files = tmp_path.glob(f"*-{parse_qs(address.query)['detector'][0]}_*")
                results = [{"hdf5_url": f"{url}/{path.name}"} for path in files]
            body = json.dumps({"num_pages": 1, "next": None, "results": results}).encode()
            if address.path.endswith(".hdf5"):
                body = (tmp_path / address.path[1:]).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        url = f"http://127.0.0.1:{mock.server_port}"
        threading.Thread(target=mock.serve_forever, daemon=True).start()
        yield url
        mock.shutdown()


def test_strain_is_fetched_only_when_asked_for_and_its_mask_is_obeyed(tmp_path, server):
    (tmp_path / "trigger.json").write_text(trigger(("H1", "L1", "V1")).to_json())
    assert inspnest("analyse", tmp_path / "trigger.json").returncode == 2

    (cache := tmp_path / "cache").mkdir()
    environment = os.environ | {"no_proxy": "127.0.0.1", "ASTROPY_CACHE_DIR": str(cache)}
    run = inspnest("analyse", tmp_path / "trigger.json", "--json", "--open-data", server, env=environment)
    result = json.loads(run.stdout)
    assert (result["verdict"], result["detectors"]) == ("coherent", ["H1", "L1"])
    assert "V1 was dropped: no open data" in result["warnings"][0]
    assert 55 < result["data"]["H1"]["spectrum_seconds"] < 61  # of 97 s, the first 36 fail CAT1
