"""Someone with a browser, as far as HTTP goes: cookies, CSRF tokens and parsed pages."""

import asyncio
from urllib.parse import unquote, urlsplit

import httpx
from selectolax.lexbor import LexborHTMLParser

HTMX = {"HX-Request": "true", "HX-Request-Type": "partial"}


class Page:
    def __init__(self, response):
        self.response, self.status, self.headers = response, response.status_code, response.headers
        self.html = LexborHTMLParser(response.text)
        self.text = " ".join(self.html.text().split())
        self.path = response.url.path

    def all(self, selector):
        return [" ".join(node.text().split()) for node in self.html.css(selector)]

    def attribute(self, selector, name):
        return self.html.css_first(selector).attributes[name]

    def typed(self, name):
        field = self.html.css_first(f"[name={name}]:not(meta)")
        return field.text() if field.tag == "textarea" else field.attributes["value"] or ""

    def form(self, selector="form:has([name=baseline])"):
        """Where that form posts to, and what a browser would send of it."""
        form = self.html.css_first(selector)
        return form.attributes.get("action", self.path), _read_values(form)

    def list_forms(self):
        """Each path that a form posts to, with the form's values and what its choices and buttons offer."""
        for form in self.html.css("form"):
            choices = {}
            for field in form.css("select[name], [type=radio][name], [type=checkbox][name], button[name]"):
                options = (each.attributes.get("value", "on") for each in field.css("option") or [field])
                choices.setdefault(field.attributes["name"], []).extend(filter(None, options))
            targets = [form.attributes.get("action", self.path)]
            for name in ("hx-post", "formaction"):
                targets += [each.attributes[name] for each in form.css(f"[{name}]")]
            for target in dict.fromkeys(urlsplit(target).path for target in targets):
                yield target, _read_values(form), choices

    @property
    def errors(self):
        return {node.attributes["id"].split("-")[0]: node.text() for node in self.html.css("p.error")}

    @property
    def toast(self):
        if "Postwren-Toast" in self.headers:
            return unquote(self.headers["Postwren-Toast"])
        return self.attribute("#toasts", "data-first")


def _read_values(form):
    values = {}
    for field in form.css("input[name], textarea[name], select[name]"):
        attributes = field.attributes
        if field.tag == "textarea":
            value = field.text().replace("\n", "\r\n")
        elif field.tag == "select":
            value = (field.css_first("[selected]") or field.css_first("option")).attributes["value"]
        elif attributes.get("type") not in ("checkbox", "radio"):
            value = (attributes.get("value") or "").replace("\n", "")
        elif "checked" in attributes:
            value = attributes.get("value", "on")
        else:
            continue
        values.setdefault(attributes["name"], []).append(value or "")
    return values


class Visitor:
    def __init__(self, app, base_url, base="", ip_address="192.0.2.1"):
        """A path with no leading slash is under `base`. With no `app`, it goes over the network."""
        transport = httpx.ASGITransport(app, client=(ip_address, 1)) if app else httpx.AsyncHTTPTransport()
        self.client = httpx.AsyncClient(
            transport=transport, base_url=base_url, timeout=60, headers={"User-Agent": "Tester/1"}
        )
        self.base = base
        self._csrf_token, self._asking = None, asyncio.Lock()

    async def get(self, path, **options):
        return await self.request("GET", path, **options)

    async def post(self, path, *, htmx=False, follow=True, files=None, **form):
        form["csrf_token"] = await self.csrf_token()
        return await self.request("POST", path, htmx=htmx, follow=follow, data=form, files=files)

    async def submit(self, page, selector="form:has([name=baseline])", **changes):
        """Sends a form of a page that was got earlier, with some of its fields changed."""
        action, values = page.form(selector)
        return await self.request("POST", action, data=values | changes)

    async def delete(self, path):
        return await self.request("DELETE", path, htmx=True, headers={"X-CSRF-Token": await self.csrf_token()})

    async def confirming(self, method, path, question=None, **form):
        """Sends a request as the dashboard's script does: to be asked, or to confirm that `question`."""
        confirmed = question.headers["Postwren-Question"] if question else "nothing"
        headers = {"X-CSRF-Token": await self.csrf_token(), "Postwren-Confirmed": confirmed}
        values = {"data" if method == "POST" else "params": form}
        return await self.request(method, path, htmx=True, headers=headers, **values)

    async def request(self, method, path, *, htmx=False, follow=True, headers=None, **options):
        url = path if path.startswith(("/", "http")) else f"{self.base}/{path}".rstrip("/")
        headers = (HTMX if htmx else {}) | (headers or {})
        return Page(await self.client.request(method, url, headers=headers, follow_redirects=follow, **options))

    async def csrf_token(self):
        async with self._asking:  # Or two first requests would each get a cookie of their own.
            if not self._csrf_token:
                # Without the session, which would lead on to the overview, a far heavier page.
                cookies = (f"{name}={value}" for name, value in self.client.cookies.items() if "session" not in name)
                page = await self.get("/sign-in", headers={"Cookie": "; ".join(cookies)})
                self._csrf_token = page.attribute("meta[name=csrf-token]", "content")
        return self._csrf_token
