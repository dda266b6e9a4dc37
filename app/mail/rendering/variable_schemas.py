"""The JSON Schema of a template's variables. A tenant wrote it, so it may fetch nothing and must validate quickly."""

from typing import Any
from urllib.parse import unquote

import jsonschema_rs

from app.core.errors import Invalid
from app.core.inputs import BadValue, enforces, get_limits, json_object

Schema = dict[str, Any]

_MAX_PARTS = 2_000
_MAX_ERRORS = 20
_DYNAMIC_REFERENCES = ("$dynamicRef", "$recursiveRef")
_SAMPLES: dict[str, Any] = {"integer": 1, "number": 1, "boolean": True}
_storable = json_object(50_000, depth=16)


@enforces(get_limits(_storable))
def rule(schema: Schema | None) -> Schema | None:
    """The `Input` rule for a schema. An empty schema counts as none."""
    if not schema:
        return None
    _refuse_endless(_storable(schema))
    try:
        _validator(schema)
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        raise BadValue(f"This is not a valid JSON Schema: {str(error).splitlines()[0][:300]}") from None
    return schema


def validate_variables(schema: Schema | None, variables: dict[str, Any]) -> None:
    errors: dict[str, str] = {}
    try:
        for problem in _validator(schema).iter_errors(variables) if schema else ():
            kind = problem.kind
            missing = [kind.property] if isinstance(kind, jsonschema_rs.ValidationErrorKind.Required) else []
            errors[".".join(map(str, ["variables", *problem.instance_path, *missing]))] = f"{problem.message[:300]}."
            if len(errors) == _MAX_ERRORS:
                break
    except ValueError as error:
        errors["variables"] = f"These cannot be checked against the template's schema: {error}"
    if errors:
        raise Invalid(**errors)


def make_samples(schema: Schema | None) -> dict[str, Any]:
    """Makes up a value for each of the schema's variables, for a preview."""
    found = _sample(schema or {}, "", schema or {})
    return found if isinstance(found, dict) else {}


def _validator(schema: Schema) -> jsonschema_rs.Validator:
    # This pattern engine takes linear time, and so has no look-around and no back references.
    patterns = jsonschema_rs.RegexOptions(size_limit=1_000_000)
    return jsonschema_rs.validator_for(schema, offline=True, validate_formats=True, pattern_options=patterns)


def _refuse_endless(schema: Schema) -> None:
    """Raises if the schema is too large with every `$ref` written out. This bounds the work of validating."""
    waiting: list[tuple[Any, int]] = [(schema, 0)]
    for _ in range(_MAX_PARTS):
        if not waiting:
            return
        part, depth = waiting.pop()
        inner = list(part.values()) if isinstance(part, dict) else list(part)
        if isinstance(part, dict) and isinstance(part.get("$ref"), str):
            inner.append(_resolve_reference(schema, part["$ref"]))
        forbidden = _DYNAMIC_REFERENCES if part is schema else (*_DYNAMIC_REFERENCES, "$id", "id")
        if isinstance(part, dict) and any(isinstance(part.get(word), str) for word in forbidden):
            raise BadValue("Only the outermost schema may have an id, and references must use $ref.")
        if depth > 24:
            break
        waiting += [(each, depth + 1) for each in inner if isinstance(each, dict | list)]
    raise BadValue("This schema refers to itself, or is too large.")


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
