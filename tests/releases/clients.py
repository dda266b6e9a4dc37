"""A browser and a program that reach one installation over HTTP, and never another host."""

import html
import re

from tests.releases.outside import BASE_URL
from tests.support.clients.visitor import Visitor
from tests.support.waiting import until

_A_PERSONS_BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"


class Browser(Visitor):
    """It opens the links of mail at the installation's port, and stops at a redirect that leads elsewhere."""

    def __init__(self, installation, organization="", cookies=None):
        super().__init__(None, f"http://127.0.0.1:{installation.port}", base=f"/o/{organization}")
        self.client.headers["User-Agent"] = _A_PERSONS_BROWSER
        self.client.cookies.update(cookies)

    async def request(self, method, path, *, follow=True, **options):
        path = path.removeprefix(BASE_URL)
        assert not path.startswith("http"), path
        page = await super().request(method, path, follow=False, **options)
        while follow and re.match("/[^/]|/$", further := page.headers.get("Location", "").removeprefix(BASE_URL)):
            page = await super().request("GET", further, follow=False)
        return page

    async def as_reader(self, path, **form):
        """Readers' pages take no CSRF token."""
        return await self.request("POST", path, data=form)


class Program:
    def __init__(self, installation, key):
        self._client = Browser(installation).client
        self._client.headers["Authorization"] = f"Bearer {key}"

    async def request(self, method, path, **options):
        return await self._client.request(method, path if path.startswith("/") else f"/api/v1/{path}", **options)

    async def get(self, path):
        return await self.call("GET", path)

    async def post(self, path, **body):
        return await self.call("POST", path, json=body or None)

    async def call(self, method, path, **options):
        answer = await self.request(method, path, **options)
        assert answer.is_success, f"{method} {path} answered {answer.status_code}: {answer.text}"
        return answer.json() if answer.content else None

    async def until(self, path, is_right):
        async def answers_so():
            return is_right(await self.get(path))

        try:
            await until(answers_so)
        except AssertionError:
            raise AssertionError(f"{path} still answers {await self.get(path)}") from None

    async def items(self, path):
        return (await self.get(f"{path}{'&' if '?' in path else '?'}limit=100"))["items"]


def links_in(mail):
    """Those that lead to Postwren, from the headers, the text and the HTML."""
    text = f"{mail.parsed['List-Unsubscribe']} {mail.text} {html.unescape(mail.html)}"
    return list(dict.fromkeys(re.findall(rf"{re.escape(BASE_URL)}/[\w./-]*[\w-]", text)))
