"""A mock of GraceDB's API on loopback."""

import email
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        templates = {
            "event-log-template": "events/{graceid}/log/",
            "event-label-template": "events/{graceid}/labels/{label}",
            "superevent-label-detail-template": "superevents/{superevent_id}/labels/{label_name}/",
            "superevent-label-list-template": "superevents/{superevent_id}/labels/",
            "superevent-log-list-template": "superevents/{superevent_id}/logs/",
        }
        links = {name: self.server.url + path for name, path in templates.items()}
        self._reply(200, {"templates": links, "labels": ["DQV"], "api-versions": ["default"]})

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        form = email.message_from_bytes(f"Content-Type: {self.headers['Content-Type']}\n\n".encode() + body)
        parts = {
            part.get_filename() or part.get_param("name", header="content-disposition"): part.get_payload()
            for part in (form.get_payload() if form.is_multipart() else ())
        }
        path = self.path.removeprefix("/api/")
        status = self.server.statuses.get(path, 201)
        event, is_label, _ = path.partition("/labels/")
        is_repeat = is_label and status == 201 and event in self.server.labelled
        if is_label and status == 201:
            self.server.labelled.add(event)
        self.server.requests.append((400 if is_repeat else status, path, parts))
        self._reply(*((400, "Label DQV already applied") if is_repeat else (status, {})))

    do_PUT = do_POST

    def do_DELETE(self):
        self.server.labelled.discard(self.path.removeprefix("/api/").partition("/labels/")[0])
        self.server.requests.append((201, f"DELETE {self.path.removeprefix('/api/')}", {}))
        self._reply(200, {})

    def _reply(self, status, content):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body := json.dumps(content).encode())))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def mock_gracedb():
    """`statuses` says which paths fail, and `requests` lists each write's status, path and form."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url, server.statuses, server.requests = f"http://127.0.0.1:{server.server_port}/api/", {}, []
        server.labelled = set()  # the events that have DQV, its one label
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
