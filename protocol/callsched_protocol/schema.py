"""A JSON Schema of the messages, made from the models, for clients in other languages."""

import json
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import TaggedUnionSchema

from callsched_protocol.events import EVENTS, REPLY, SYNC
from callsched_protocol.loans import LOANS
from callsched_protocol.operators.messages import NODE_QUESTION, OPERATOR_ANSWER, OPERATOR_REQUEST
from callsched_protocol.presence import PRESENCE
from callsched_protocol.requests import WireRequest

_PAYLOADS: dict[str, tuple[str, TypeAdapter[Any]]] = {
    "Requests": ("request/<node>", TypeAdapter(WireRequest | list[WireRequest])),
    "Events": ("event/<node>", EVENTS),
    "Replies": ("reply/<node>", REPLY),
    "Lendings": ("reply/<node>", LOANS),
    "Syncs": ("sync/<node>", SYNC),
    "Presences": ("controller/<name>", PRESENCE),
    "OperatorRequests": ("operator/<name>", OPERATOR_REQUEST),
    "OperatorAnswers": ("answer/<name>", OPERATOR_ANSWER),
    "NodeQuestions": ("sync/<node>", NODE_QUESTION),
    "NodeAnswers": ("reply/<node>", OPERATOR_ANSWER),
}


class _StandardKeywords(GenerateJsonSchema):
    """`discriminator` is OpenAPI's, and strict validators refuse it. Each choice's `type` tells them apart anyway."""

    def tagged_union_schema(self, schema: TaggedUnionSchema) -> JsonSchemaValue:
        union = super().tagged_union_schema(schema)
        union.pop("discriminator", None)
        return union


def schema() -> dict[str, Any]:
    payloads, shared = TypeAdapter.json_schemas(
        [(name, "validation", adapter) for name, (_, adapter) in _PAYLOADS.items()], schema_generator=_StandardKeywords
    )
    definitions = shared["$defs"]
    for definition in definitions.values():
        # Python has a default for a message's `type`, but on the wire it is what tells the messages apart.
        kind = definition.get("properties", {}).get("type", {})
        if kind.pop("default", None):
            definition["required"] = ["type", *definition.get("required", [])]
    for name, (topic, _) in _PAYLOADS.items():
        definitions[name] = {"description": f"A payload on callsched/v1/{topic}.", **payloads[name, "validation"]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "callsched messages, version 1",
        "anyOf": [{"$ref": f"#/$defs/{name}"} for name in _PAYLOADS],
        "$defs": definitions,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=2))
