"""The OpenAPI description, made from the same table and types that serve the routes."""

from functools import cache
from typing import Any

import msgspec
from msgspec import Struct

from streamest import __version__, limits
from streamest.service.api import OPERATIONS


class Problem(Struct, omit_defaults=True):
    """Why a call was refused. `entry` counts from 0 in a refused batch."""

    error: str
    entry: int | None = None


@cache
def description() -> dict[str, Any]:
    kinds = [Problem, *(kind for operation in OPERATIONS for kind in (operation.reply, operation.body))]
    found, components = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    problem, *schemas = ({"application/json": {"schema": schema}} for schema in found)
    study = {"name": "study", "in": "path", "required": True, "schema": {"type": "string"}}
    paths: dict[str, dict[str, Any]] = {}
    for operation, reply, body in zip(OPERATIONS, schemas[::2], schemas[1::2], strict=True):
        query = [{"name": name, "in": "query", "schema": {"type": "integer"}} for name in operation.query]
        described: dict[str, Any] = {
            "operationId": operation.handler.__name__,
            "summary": operation.summary,
            "parameters": ([study] if "{study}" in operation.path else []) + query,
            "security": [] if operation.method == "GET" else [{"token": []}],
            "responses": {
                "200": {"description": "Done.", "content": reply},
                "default": {"description": "Refused, with the cause.", "content": problem},
            },
        }
        if operation.body is not None:
            described["requestBody"] = {"content": body}
        paths.setdefault(operation.path, {})[operation.method.lower()] = described
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "streamest",
            "version": __version__,
            "description": f"Limits: {limits.HTTP_BODY_BYTES:,} bytes a body, {limits.HTTP_BATCH:,} entries a batch.",
        },
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
