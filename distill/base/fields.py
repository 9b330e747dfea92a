"""A field of a config or a request. Its description is its help, as an option's is."""

from typing import Any

from pydantic import Field


def described(description: str, default: Any = ..., **constraints: Any) -> Any:
    return Field(default, description=description, **constraints)
