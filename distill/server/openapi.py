"""The OpenAPI document.

Routes parse their own bodies, straight from the bytes: FastAPI's way costs more than the policy
does, and cannot report a NaN. So their request schemas are added here.
"""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from distill.server.schemas import Problem

_REFERENCE = "#/components/schemas/{model}"
_REFUSALS = {
    401: "The bearer token is missing or wrong.",
    413: "The body is too large.",
    422: "The request is not valid.",
}


def described(response: type[BaseModel], request: type[BaseModel] | None = None) -> dict[str, Any]:
    """A route's arguments to FastAPI."""
    responses = {code: {"model": Problem, "description": text} for code, text in _REFUSALS.items()}
    route: dict[str, Any] = {"response_model": response, "responses": responses}
    if request:
        schema = {"$ref": _REFERENCE.format(model=request.__name__)}
        content = {"application/json": {"schema": schema}}
        route["openapi_extra"] = {"requestBody": {"required": True, "content": content}}
    return route


def with_request_bodies(
    app: FastAPI, requests: Sequence[type[BaseModel]], *, secured: bool
) -> None:
    document = app.openapi()  # FastAPI keeps and serves this very dictionary
    models: list[Any] = [(each, "validation") for each in requests]
    _, definitions = models_json_schema(models, ref_template=_REFERENCE)
    document["components"]["schemas"] |= definitions["$defs"]
    if secured:
        document["components"]["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
        for path, methods in document["paths"].items():
            for operation in methods.values():
                operation["security"] = [{"bearer": []}] if path.startswith("/v1/") else []
