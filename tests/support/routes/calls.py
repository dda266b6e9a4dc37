"""Calls any route with given inputs, tells what became of them, and undoes what the call wrote."""

from dataclasses import dataclass, field, replace
from urllib.parse import quote

import httpx

from app.core.errors import Invalid
from app.web.forms.forms import Form
from tests.support.clients.visitor import HTMX, Page
from tests.support.routes.inputs import RecordingForm
from tests.support.routes.route_table import Route


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Call:
    route: Route
    values: dict  # By place. See `inputs.py`.

    def with_values(self, values):
        return replace(self, values=self.values | values)

    def get_part(self, part):
        return {place[1]: value for place, value in self.values.items() if place[0] == part}

    @property
    def path(self):
        return self.route.path({name: quote(str(value), safe="") for name, value in self.get_part("path").items()})

    @property
    def json(self):
        root = {"body": {}}
        for place, value in self.values.items():
            node = root
            for step in place[:-1]:
                node = node.setdefault(step, {})
            node[place[-1]] = value
        return _with_lists(root["body"])


def _with_lists(node):
    if not isinstance(node, dict):
        return node
    return [_with_lists(node[0])] if 0 in node else {name: _with_lists(part) for name, part in node.items()}


@dataclass
class Result:
    page: Page
    errors: dict  # The message for each place that was refused.
    form: RecordingForm
    changed_tables: set

    @property
    def is_success(self):
        return self.page.status < 400 and not self.errors and not self.form.refusal

    @property
    def read_places(self):
        return {("form", name) for name in self.form.read_names}

    def __str__(self):
        return f"{self.page.status} {self.errors or self.form.refusal or self.page.text[-200:]}"[:300]


class Caller:
    """Calls browsers' routes as `visitor`, and the API with `api_key`."""

    def __init__(self, visitor, api_key, roll_back, monkeypatch):
        self.visitor, self.api_key, self.roll_back = visitor, api_key, roll_back
        self._cookies, self._form, self._invalid = httpx.Cookies(visitor.client.cookies), RecordingForm(), None
        make_form, init_invalid = Form.from_request.__func__, Invalid.__init__

        def record_form(pairs):
            self._form = make_form(RecordingForm, pairs)
            return self._form

        def record_invalid(error, **errors):
            init_invalid(error, **errors)
            self._invalid = error

        monkeypatch.setattr(Form, "from_request", record_form)
        monkeypatch.setattr(Invalid, "__init__", record_invalid)

    async def send(self, call):
        options = self._for_api(call) if call.route.is_api else await self._for_browser(call)
        self._form, self._invalid = RecordingForm(), None
        page = await self.visitor.request(call.route.method, call.path, follow=False, **options)
        self.visitor.client.cookies = self._cookies  # It takes a copy.
        may_have_written = page.status < 400 and call.route.method not in ("GET", "HEAD")
        changed_tables = await self.roll_back() if may_have_written else set()
        return Result(page, self._list_errors(call, page), self._form, changed_tables)

    def _for_api(self, call):
        options = {"params": call.get_part("query"), "headers": {"Authorization": f"Bearer {self.api_key}"}}
        if upload := call.values.get(("upload",)):
            return options | {"files": {"file": (upload.name, upload.content)}}
        return options if call.route.method == "GET" else options | {"json": call.json}

    async def _for_browser(self, call):
        form, headers = call.get_part("form"), {"X-CSRF-Token": await self.visitor.csrf_token()}
        if call.route.method != "POST":
            return {"params": form | call.get_part("query"), "headers": headers}
        files = {name: (each.name, each.content) for name, each in form.items() if isinstance(each, Upload)}
        data = {name: value for name, value in form.items() if name not in files}
        return {"params": call.get_part("query"), "headers": headers | HTMX, "data": data, "files": files or None}

    def _list_errors(self, call, page):
        if call.route.is_api and page.status >= 400:
            return {tuple(error["loc"]): error["msg"] for error in page.response.json().get("errors", ())}
        error = self._form.refusal or (self._invalid if page.status == 422 else None)
        return {("form", name): message for name, message in getattr(error, "errors", {}).items()}
