"""Typed options. Defaults live in conf/ alone; these classes say which values are valid."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from pmtorch.errors import InputError


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any], group: str = "") -> Self:
        """Check `values`, which the user knows as the config group `group`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_explain(error, values, group)) from None


def _explain(error: ValidationError, values: Mapping[str, Any], group: str) -> str:
    problems = error.errors()
    path = [group] if group else []
    value: Any = values
    for part in problems[0]["loc"]:
        if not isinstance(value, Mapping):
            break
        path.append(str(part))
        value = value.get(part)
    key = ".".join(path)
    if problems[0]["type"] == "extra_forbidden":
        return f"There is no setting {key}. Remove it, or check its spelling."
    # A union of types fails once for each of its members.
    depth = len(path) - bool(group)
    same_key = [p for p in problems if p["loc"][:depth] == problems[0]["loc"][:depth]]
    reasons = dict.fromkeys(p["msg"].removeprefix("Value error, ") for p in same_key)
    reason = "; or ".join(reasons).replace("Input should", "it should").rstrip(".")
    if isinstance(value, Mapping):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key}={'null' if value is None else value} is not valid: {reason}."
