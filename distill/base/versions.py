"""The version of a stored JSON document."""

from collections.abc import Mapping
from typing import Any

from distill.errors import DistillError


def readable_version(name: str, document: Mapping[str, Any], newest: int) -> Any:
    """Its `format_version` as it stands, unless a later release wrote it."""
    version = document.get("format_version")
    if type(version) is int and version > newest:
        raise DistillError(
            f"{name} has format version {version}, newer than this release reads; upgrade rho-distill"
        )
    return version
