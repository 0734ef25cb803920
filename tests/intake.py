"""The intake, the queue and the store, without the sockets and the workers."""

import json

from inspnest.result import failed_result
from inspnest_daemon.config import Config
from inspnest_daemon.intake import RequestHandler
from inspnest_daemon.service.backlog import Backlog


class Intake:
    def __init__(self, store, **tables):
        self.store, self.backlog = store, Backlog(Config(queue={"limit": 200}, **tables), store)
        self.replies = []
        self.handler = RequestHandler(self.backlog.admit, store, dict, self.replies.append)

    def ask(self, request, broker_unix=None):
        frame = request if isinstance(request, bytes) else json.dumps(request).encode()
        return self.handler.answer([frame], broker_unix)

    def unanswered(self):
        return [trigger for *_, trigger in self.store.unanswered()]

    def answer(self, name, **changes):
        queued = next(each for each in self.backlog.triggers if each.id == name)
        return self.backlog.answer(queued, failed_result(self.store.trigger(name), "no strain") | changes)


def analysed_stand_in(verdict):
    """Return what turns a failed result into an analysed one, as far as storing and listing it need."""
    empty = {key: {} for key in ("thresholds", "source", "data", "diagnostics", "versions", "trigger")}
    used = {"prior": {"time_window": 0.2}, "significance": {"slide_step": 0.5}, "attempts": []}
    return empty | used | {"verdict": verdict, "detectors": ["H1"]}
