"""What the health port gives to a browser, over a real socket."""

from contextlib import closing
from http.client import HTTPConnection

import pytest

from inspnest_daemon.config import HealthSettings
from inspnest_daemon.service.health import HealthServer
from inspnest_daemon.service.pages import Pages


@pytest.fixture
def get(tmp_path):
    (folder := tmp_path / "store/outputs/1").mkdir(parents=True)
    (folder / "report.html").write_text("a report")
    for path in (tmp_path / "private.txt", tmp_path / "store/inspnest.sqlite"):
        path.write_text("private")
    (folder / "link.txt").symlink_to(tmp_path / "private.txt")
    (tmp_path / "store/outputs/2").symlink_to(tmp_path)

    def get(path, **headers):
        with closing(HTTPConnection(*server.server_address)) as connection:
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()

    with closing(HealthServer(HealthSettings(port=0), Pages(tmp_path / "store", has_reports=True))) as server:
        yield get


def test_no_url_reaches_a_file_outside_the_outputs(get, tmp_path):
    assert get("/outputs/1/report.html?x") == (200, "a report")
    for path in (
        *("/inspnest.sqlite", "/outputs/../inspnest.sqlite", "/outputs/1/../../../private.txt"),
        *("/outputs/1/%2e%2e/%2e%2e/inspnest.sqlite", f"/outputs/1/{tmp_path}/private.txt"),
        *("/outputs/1/link.txt", "/outputs/2/private.txt", "/outputs/1/", f"/outputs/1/{'x' * 999}.txt"),
    ):
        assert get(path)[0] == 404, path


def test_the_pages_answer_only_to_the_names_of_loopback(get):
    assert "it is starting" in get("/", Host="localhost:8080")[1]
    assert [get(path, Host="example.org")[0] for path in ("/", "/outputs/1/report.html")] == [403, 403]
