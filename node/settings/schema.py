"""A JSON Schema of the settings, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from node.settings.root import Settings

_VARIABLE = {"type": "string", "pattern": r"\$\{\w+(:-.*)?\}"}


class _AsTyped(GenerateJsonSchema):
    """Allows what the reader allows: variables anywhere, numbers as text, one value for a list."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def int_schema(self, schema: core_schema.IntSchema) -> JsonSchemaValue:
        return {"anyOf": [super().int_schema(schema), _VARIABLE]}

    def bool_schema(self, schema: core_schema.BoolSchema) -> JsonSchemaValue:
        return {"anyOf": [super().bool_schema(schema), _VARIABLE]}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        return {"anyOf": [inner, inner["items"]]} if inner.get("type") == "array" else inner


def json_schema() -> dict[str, Any]:
    schema = Settings.model_json_schema(schema_generator=_AsTyped)
    condition = schema["$defs"]["Condition"]
    short_forms = [{"type": ["string", "number"]}, {"type": "array", "items": {"$ref": "#/$defs/Condition"}}]
    schema["$defs"]["Condition"] = {"anyOf": [*short_forms, condition]}
    return {"$schema": _AsTyped.schema_dialect, **schema}
