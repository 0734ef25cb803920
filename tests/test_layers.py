"""Imports point one way."""

import ast

import pytest

from tests.cases import ROOT

FORBIDDEN = {
    "inspnest": ("ray", "zmq", "inspnest_actors", "inspnest_daemon"),
    "inspnest/sampler": (
        "lal",
        "inspnest.data",
        "inspnest.model",
        "inspnest.likelihood",
        "inspnest.followup",
    ),
    "actors": ("zmq", "inspnest_daemon"),
    "daemon": ("ray",),
}


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_layer_imports_what_lies_above_it(folder):
    nodes = [node for path in (ROOT / folder).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert imported
    assert not [name for name in imported if name.startswith(FORBIDDEN[folder])]
