"""The published JSON Schemas."""

import json

from jsonschema import Draft202012Validator

from tests.cases import ROOT

TRIGGER, RESULT = (
    Draft202012Validator(json.loads((ROOT / f"docs/schemas/{name}.schema.json").read_text()))
    for name in ("trigger", "result")
)
