import json

import pytest

from tests.example import TRIGGERS, write_example


@pytest.fixture
def example(tmp_path):
    """A configuration and data, with signal.json, glitch.json and noise.json beside them."""
    for trigger in TRIGGERS:
        (tmp_path / f"{trigger['id']}.json").write_text(json.dumps(trigger))
    return write_example(tmp_path)
