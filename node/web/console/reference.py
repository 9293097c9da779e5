"""The API's reference page, made from its OpenAPI description."""

from collections import defaultdict
from typing import Any

from fastapi import APIRouter, Request, Response

from node.web.api.description import describe
from node.web.console.pages import page

router = APIRouter()


@router.get("/api/")
def reference(request: Request) -> Response:
    described, topics = describe(request.app), defaultdict(list)
    for path, item in described["paths"].items():
        for method, operation in item.items():
            topics[operation["tags"][0]].append({"path": path, "method": method.upper(), **operation})
    schemas = described["components"]["schemas"]
    return page(request, "reference", topics=topics, schemas=schemas, kind=_kind, linked=_linked)


def _kind(schema: dict[str, Any]) -> str:
    """A JSON Schema's type in a few words."""
    if "$ref" in schema:
        return _linked(schema) or ""
    if "anyOf" in schema:
        return " or ".join(map(_kind, schema["anyOf"]))
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    if isinstance(inner := schema.get("items"), dict):
        return f"list of {_kind(inner)}"
    if isinstance(inner := schema.get("additionalProperties"), dict):
        return f"map of {_kind(inner)}"
    return str(schema.get("format") or schema.get("type", "any"))


def _linked(schema: dict[str, Any]) -> str | None:
    """The named schema that it is or holds."""
    if "$ref" in schema:
        return str(schema["$ref"]).rpartition("/")[2]
    inner = [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]
    return next(filter(None, (_linked(each) for each in inner if isinstance(each, dict))), None)
