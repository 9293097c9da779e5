"""A JSON Schema of the settings, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from node.settings.root import Settings

_VARIABLE = {"type": "string", "pattern": r"\$\{\w+(:-.*)?\}"}


class _AsTyped(GenerateJsonSchema):
    """Allows what the reader allows: numbers as text, and one value in place of a list."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        return {"anyOf": [inner, inner["items"]]} if inner.get("type") == "array" else inner


def json_schema() -> dict[str, Any]:
    schema = Settings.model_json_schema(schema_generator=_AsTyped)
    definitions = schema["$defs"]
    for model in (schema, *definitions.values()):
        for key, value in model.get("properties", {}).items():
            model["properties"][key] = _widened(value, optional=key not in model.get("required", ()))
    short_forms = [{"type": ["string", "number"]}, {"type": "array", "items": {"$ref": "#/$defs/Condition"}}]
    definitions["Condition"] = {"anyOf": [*short_forms, definitions["Condition"]]}
    definitions["Variable"] = _VARIABLE
    return {"$schema": _AsTyped.schema_dialect, **schema}


def _widened(value: JsonSchemaValue, *, optional: bool) -> JsonSchemaValue:
    """A variable may stand for any value, and a section may be left empty."""
    default = {"default": value.pop("default")} if "default" in value else {}
    forms = value["anyOf"] if list(value) == ["anyOf"] else [value]
    if optional and default.get("default", []) == []:
        forms.append({"type": "null"})
    return {"anyOf": [*forms, {"$ref": "#/$defs/Variable"}], **default}
