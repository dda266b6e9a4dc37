"""Finds the limits in an OpenAPI document, and tries each on a running API. It imports nothing from `app`."""

import re
from collections.abc import Callable
from dataclasses import dataclass

KEYWORDS = ("minLength", "maxLength", "minimum", "maximum", "minItems", "maxItems", "maxProperties", "enum")

_STEP = {"kind": "wait", "minutes": 5}
_CONDITION = {"subject": "status", "operator": "is", "value": "active"}
_RULES = {"groups": [{"conditions": [_CONDITION]}]}
# The other fields that a request needs to get as far as the one that is tried: by its schema, or by that field.
_SAMPLES = {
    "AbTest.body": {},
    "AbTest": {"subject": "B"},
    "AddedMember": {"email": "member@example.com"},
    "Condition": _CONDITION,
    "Group": _RULES["groups"][0],
    "NewCampaign": {"name": "Limits", "subject": "A", "body": "A"},
    "NewEmail": {"template_slug": "limits", "to": "limits@example.com"},
    "NewEvent": {"name": "limits", "email": "limits@example.com"},
    "NewField": {"label": "Limits", "type": "choice", "options": ["a"]},
    "NewKey": {"name": "Limits", "scopes": ["tags:read"]},
    "NewNote": {"content": "A"},
    "NewSegment": {"name": "Limits", "rules": _RULES},
    "NewSequence": {"name": "Limits", "start": "custom_event", "event_name": "other", "steps": [_STEP]},
    "NewSubscriber": {"email": "limits@example.com"},
    "NewTag": {"name": "Limits"},
    "NewTemplate.mjml_content": {"name": "Limits", "subject": "A"},
    "NewTemplate": {"name": "Limits", "subject": "A", "body": "A"},
    "NewTrigger": {"event_type": "tag.subscribed", "template_id": "limits"},
    "NewWebhook": {"url": "http://127.0.0.1:1/", "events": ["campaign.sent"]},
    "Step": _STEP,
    "TierGrant": {"tier": "starter"},
}
# What a text must start with, to get as far as the check of its length.
_PREFIXES = {"OptionsChange.columns": "field:"}
# For each id in a path: the route that makes its row, and the schema of that route's body.
_ROWS = {
    "subscriber_id": ("subscribers", "NewSubscriber"),
    "note_id": ("subscribers/{subscriber_id}/notes", "NewNote"),
    "tag_id": ("tags", "NewTag"),
    "field_id": ("fields", "NewField"),
    "segment_id": ("segments", "NewSegment"),
    "template_id": ("templates", "NewTemplate"),
    "campaign_id": ("campaigns", "NewCampaign"),
    "trigger_id": ("email-triggers", "NewTrigger"),
    "sequence_id": ("sequences", "NewSequence"),
    "endpoint_id": ("webhooks", "NewWebhook"),
}


@dataclass(frozen=True)
class Field:
    place: str  # Like `NewTag.name`, `NewSubscriber.tags[]` for its items, or `GET /api/v1/notes?search`.
    schema: dict
    method: str
    path: str
    options_for: Callable  # The options of a request that gives the field a value.


def list_fields(document):
    """Every query parameter and every field of a JSON request body, each with one operation that takes it."""
    fields = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            for place, schema, options_for in _walk_operation(f"{method.upper()} {path}", operation, document):
                fields.setdefault(place, Field(place, schema, method.upper(), path, options_for))
    return list(fields.values())


async def create_rows(client, organization_id):
    """A row for each id that the paths need. The client's key must have every scope, the operator's too."""
    ids = {"organization_id": organization_id}
    for name, (path, schema) in _ROWS.items():
        response = await client.request("POST", path.format(**ids), json=_SAMPLES[schema])
        assert response.is_success, response.text
        ids[name] = response.json()["id"]
    upload = await client.request("POST", "imports", content="email\nlimits@example.com\n")
    return ids | {"job_id": upload.json()["id"]}


async def try_limit(client, ids, field, keyword):
    """Returns the words that refuse a value just past the limit, and fails unless the limit is true.

    A value at the limit may be refused for another reason, as 254 letters are no address, but not in those words.
    """

    async def refusal_of(value):
        response = await client.request(field.method, field.path.format(**ids), **field.options_for(value))
        assert response.status_code not in (401, 403, 404, 429, 500), f"{field.place}: {response.text}"
        return response.json()["detail"] if response.status_code == 422 else ""

    within, past = _boundary_values(field, keyword)
    refusal = await refusal_of(past)
    assert refusal, f"{field.place} takes a value past its {keyword}"
    for value in within:
        assert _gist(await refusal_of(value)) != _gist(refusal), f"{field.place} is refused at its {keyword}: {refusal}"
    return refusal


def _walk_operation(name, operation, document):
    for parameter in operation.get("parameters", []):
        if parameter["in"] == "query":
            key = parameter["name"]
            yield from _walk(f"{name}?{key}", parameter["schema"], lambda v, key=key: {"params": {key: v}}, document)
    if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
        yield from _walk(name, body["schema"], lambda value: {"json": value}, document)


def _walk(place, schema, wrap, document):
    schema = schema.get("oneOf", [schema])[0]
    if name := _schema_name(schema):
        for key, inner in document["components"]["schemas"][name].get("properties", {}).items():
            rest = _SAMPLES.get(f"{name}.{key}", _SAMPLES.get(name, {}))
            yield from _walk(f"{name}.{key}", inner, lambda v, key=key, rest=rest: wrap(rest | {key: v}), document)
        return
    yield place, schema, wrap
    if schema.get("items"):
        yield from _walk(f"{place}[]", schema["items"], lambda value: wrap([value]), document)
    if schema.get("additionalProperties"):
        yield from _walk(f"{place}[]", schema["additionalProperties"], lambda value: wrap({"a": value}), document)


def _schema_name(schema):
    return schema.get("$ref", "").rpartition("/")[2]


def _boundary_values(field, keyword):
    """The values at the limit, and one just past it."""
    if keyword == "enum":
        return [choice for choice in field.schema["enum"] if choice], "not-a-choice"
    limit = int(field.schema[keyword])
    return [_value_of_size(field, limit)], _value_of_size(field, limit + (1 if keyword.startswith("max") else -1))


def _value_of_size(field, size):
    prefix = _PREFIXES.get(field.place.removesuffix("[]"), "")
    names = (f"{prefix}item{number}" for number in range(size))
    match field.schema["type"]:
        case "string":
            return prefix.ljust(size, "x")
        case "array":
            return [_item(field.schema["items"], name) for name in names]
        case "object":
            return {name: _item(field.schema["additionalProperties"], name) for name in names}
    return size


def _item(schema, text):
    return _SAMPLES.get(_schema_name(schema)) or schema.get("enum", [text])[0]


def _gist(refusal):
    """A refusal without the numbers and the quoted values in it."""
    return re.sub("“.*?”|'.*?'|[0-9][0-9,]*", "", refusal)
