import json

import pytest

from inspnest_daemon import demo


@pytest.fixture
def example(tmp_path):
    """The demo's configuration and data, with signal.json, glitch.json and noise.json beside them."""
    for trigger in demo.TRIGGERS:
        (tmp_path / f"{trigger['id']}.json").write_text(json.dumps(trigger))
    return demo.write_example(tmp_path)
