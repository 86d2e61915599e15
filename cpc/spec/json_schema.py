"""The spec's JSON Schema, with which an editor completes and checks keys."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from cpc.spec.schema import Spec


class _Plain(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    return {"$schema": _Plain.schema_dialect} | Spec.model_json_schema(schema_generator=_Plain) | {"title": "cpc spec"}
