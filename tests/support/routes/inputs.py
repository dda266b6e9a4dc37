"""What a route takes, as the application itself tells it.

An input is named by its place, as in the API's errors: ("path", "tag_id"), ("query", "q"), ("form", "email"), or
("body", "steps", 0, "kind"). The API's come from its OpenAPI document. A form's are those that the handler reads.
"""

import dataclasses
from dataclasses import dataclass

from app.web.forms.forms import Form


@dataclass(frozen=True)
class ApiInput:
    schema: dict
    # The nearest optional object or value around it. Sending one of its inputs means sending all that it requires.
    optional_part: tuple | None
    is_required_field: bool = False  # Whether that part is an object that requires it.


def list_api_inputs(document, route):
    """The route's query parameters and each leaf of its JSON body, by place."""
    operations = document["paths"].get(str(route).split()[1], {})
    # The document leaves out PATCH where it is the same as PUT.
    operation = operations.get(route.method.lower()) or operations.get("put", {})
    found = {}

    def add(place, schema, optional_part):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        if choices := schema.get("oneOf") or schema.get("anyOf") or schema.get("allOf"):
            add(place, next(each for each in choices if each.get("type") != "null"), optional_part)
        elif "properties" in schema:
            for name, part in schema["properties"].items():
                add((*place, name), part, optional_part if name in schema.get("required", ()) else (*place, name))
        elif schema.get("type") == "array":
            add((*place, 0), schema.get("items", {}), optional_part)
        elif schema.get("type") == "object":
            values = schema.get("additionalProperties")
            add((*place, "city"), values if isinstance(values, dict) else {}, (*place, "city"))
        else:
            is_inside = bool(optional_part) and any(isinstance(step, str) for step in place[len(optional_part) :])
            found[place] = ApiInput(schema, optional_part, is_inside)

    for parameter in operation.get("parameters", ()):
        if parameter["in"] == "query":
            place = ("query", parameter["name"])
            add(place, parameter["schema"], None if parameter.get("required") else place)
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        if media_type == "application/json":
            add(("body",), content["schema"], None)
        else:
            found["upload",] = ApiInput(content["schema"], None)
    return found


def list_query_parameters(route):
    """Those that a handler takes as arguments, and not through its form."""
    model = route.handler.create_kwargs_model(path_parameters={})
    return [("query", each.field_alias) for each in model.expected_query_params]


class RecordingForm(Form):
    """Notes each field that the handler or its template asks for, whether it was sent or not."""

    def __init__(self, *arguments, **values):
        super().__init__(*arguments, **values)
        self.read_names, self.file_names = set(), set()

    def values(self, name):
        self.read_names.add(name)
        return super().values(name)

    def names(self):
        self.read_names.update(super().names())
        return super().names()

    def file(self, name):
        self.read_names.add(name)
        self.file_names.add(name)
        return super().file(name)

    def read(self, kind, **given):
        self.read_names.update(field.name for field in dataclasses.fields(kind) if field.name not in given)
        return super().read(kind, **given)
