"""Strict, versioned JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

from qkdrate._errors import InputError


def dumped(value: Any, *, indent: int | None = None) -> str:
    """JSON that any parser takes: an infinite number becomes null."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False)


def loaded(text: str | bytes, kind: str, newest: int) -> dict[str, Any]:
    """An object that names its format as `kind`, in a version that this release reads."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the file is truncated or is not JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"this is not a file of the format {kind!r}")
    check_version(content.get("format_version"), newest)
    return content


def check_version(version: Any, newest: int) -> None:
    """Refuse a format version that is malformed or from a later release."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"format_version is {version!r}, not a positive whole number")
    if version > newest:
        raise InputError(
            f"format_version is {version}, but this release reads up to {newest}; upgrade qkdrate"
        )


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
