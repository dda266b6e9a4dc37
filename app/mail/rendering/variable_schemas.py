"""A template's JSON Schema for its variables. It is a tenant's, so it may fetch nothing and must end quickly."""

from typing import Any
from urllib.parse import unquote

import jsonschema_rs

from app.core.errors import Invalid
from app.core.inputs import BadValue, enforces, get_limits, json_object

Schema = dict[str, Any]

_MAX_PARTS = 2_000
_MAX_ERRORS = 20
_REBASING = {"$id", "id", "$dynamicRef", "$recursiveRef"}
_SAMPLES: dict[str, Any] = {"integer": 1, "number": 1, "boolean": True}
_storable = json_object(50_000, depth=16)


@enforces(get_limits(_storable))
def rule(schema: Schema | None) -> Schema | None:
    """An empty schema is none."""
    if not schema:
        return None
    _refuse_endless(_storable(schema))
    try:
        _validator(schema)
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        raise BadValue(f"This is not a valid JSON Schema: {str(error).splitlines()[0][:300]}") from None
    return schema


def validate_variables(schema: Schema | None, variables: dict[str, Any]) -> None:
    faults: dict[str, str] = {}
    try:
        for fault in _validator(schema).iter_errors(variables) if schema else ():
            missing = (
                [fault.kind.property] if isinstance(fault.kind, jsonschema_rs.ValidationErrorKind.Required) else []
            )
            faults[".".join(map(str, ["variables", *fault.instance_path, *missing]))] = f"{fault.message[:300]}."
            if len(faults) == _MAX_ERRORS:
                break
    except ValueError as error:
        faults["variables"] = f"These cannot be checked against the template's schema: {error}"
    if faults:
        raise Invalid(**faults)


def make_samples(schema: Schema | None) -> dict[str, Any]:
    """Stand-ins for a preview."""
    found = _sample(schema or {}, "", schema or {})
    return found if isinstance(found, dict) else {}


def _validator(schema: Schema) -> jsonschema_rs.Validator:
    # This pattern engine takes linear time, and so has no look-around and no back references.
    patterns = jsonschema_rs.RegexOptions(size_limit=1_000_000)
    return jsonschema_rs.validator_for(schema, offline=True, validate_formats=True, pattern_options=patterns)


def _refuse_endless(schema: Schema) -> None:
    """Counts its parts with every `$ref` written out, which bounds the work of a check."""
    waiting: list[tuple[Any, int]] = [(schema, 0)]
    for _ in range(_MAX_PARTS):
        if not waiting:
            return
        part, depth = waiting.pop()
        inner = list(part.values()) if isinstance(part, dict) else list(part)
        if isinstance(part, dict) and isinstance(part.get("$ref"), str):
            inner.append(_resolve_reference(schema, part["$ref"]))
        if isinstance(part, dict) and any(
            isinstance(part.get(word), str) for word in _REBASING - _own_id(part, schema)
        ):
            raise BadValue("Only the outermost schema may have an id, and references must use $ref.")
        if depth > 24:
            break
        waiting += [(each, depth + 1) for each in inner if isinstance(each, dict | list)]
    raise BadValue("This schema refers to itself, or is too large.")


def _own_id(part: Schema, schema: Schema) -> set[str]:
    return {"$id", "id"} if part is schema else set()


def _resolve_reference(schema: Schema, reference: str) -> Any:
    found: Any = schema
    try:
        first, *steps = unquote(reference).split("/")
        for step in steps:
            found = found[int(step) if isinstance(found, list) else step.replace("~1", "/").replace("~0", "~")]
    except (LookupError, TypeError, ValueError):
        first = ""
    if first != "#":
        raise BadValue("A $ref must point to a place inside this schema, like #/$defs/item.")
    return found


def _sample(part: Any, name: str, schema: Schema) -> Any:
    if not isinstance(part, dict):
        return f"[{name}]"
    if isinstance(part.get("$ref"), str):
        return _sample(_resolve_reference(schema, part["$ref"]), name, schema)
    for offered in (part.get("examples"), [part["default"]] if "default" in part else None, part.get("enum")):
        if offered and isinstance(offered, list):
            return offered[0]
    if isinstance(part.get("properties"), dict):
        return {key: _sample(inner, key, schema) for key, inner in part["properties"].items()}
    if part.get("type") == "array":
        return [_sample(part.get("items"), name, schema)]
    return _SAMPLES.get(str(part.get("type")), f"[{name}]")
