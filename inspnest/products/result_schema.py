"""The result's JSON Schema, made from its types. `make schema` writes it into the manual."""

import json
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from inspnest.products.stored_results import ADDED_KEYS
from inspnest.result import AnalysedResult, FailedResult, VetoReason


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def result_schema() -> dict[str, Any]:
    """List every key at the top, and then narrow those in which a failed result differs."""
    analysed, failed = (
        TypeAdapter(kind).json_schema(schema_generator=_WithoutTitles)
        for kind in (AnalysedResult, FailedResult)
    )
    # The service gives a stored result as it was published, so a key that was added is not required.
    for name, kind in (analysed["$defs"] | {"AnalysedResult": analysed, "FailedResult": failed}).items():
        kind["required"] = [key for key in kind.get("required", ()) if key not in ADDED_KEYS.get(name, ())]
    differing = [key for key, value in failed["properties"].items() if value != analysed["properties"][key]]
    either = {key: {"anyOf": [analysed["properties"][key], failed["properties"][key]]} for key in differing}

    def narrowed(kind: dict[str, Any]) -> dict[str, object]:
        return {
            "required": kind["required"],
            "properties": {key: kind["properties"][key] for key in differing},
        }

    def when(verdict: str) -> dict[str, object]:
        return {"properties": {"verdict": {"const": verdict}}}

    def reason(**constraint: object) -> dict[str, object]:
        return {"properties": {"reason": constraint}}

    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "inspnest result",
        "description": "Logarithms are natural, and errors are one sigma. Later releases may add keys.",
        "type": "object",
        "required": failed["required"],
        "properties": analysed["properties"] | either,
        "allOf": [
            {"if": when("failed"), "then": narrowed(failed), "else": narrowed(analysed)},
            {"if": when("veto"), "then": reason(enum=list(get_args(VetoReason)))},
            {"if": when("coherent"), "then": reason(type="null"), "else": reason(type="string")},
        ],
        "$defs": analysed["$defs"],
    }


if __name__ == "__main__":
    print(json.dumps(result_schema(), indent=2))
