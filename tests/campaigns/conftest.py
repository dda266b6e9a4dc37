import pytest
from selectolax.lexbor import LexborHTMLParser

BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
TWO_LINKS = (
    "[Shop](https://example.com/shop?a=1&b=2) [Yours](https://example.com/for/{{ first_name }}) "
    "[Us](mailto:us@example.com)"
)


class Inbox:
    """What readers do with the mail that the SMTP server got."""

    def __init__(self, site, smtp):
        self.site, self.smtp = site, smtp

    def page(self, to):
        return LexborHTMLParser([mail for mail in self.smtp.received if mail.to == to][-1].html)

    def links(self, to):
        return {link.text(): link.attributes["href"] for link in self.page(to).css("a")}

    async def visit(self, url, agent=BROWSER, method="GET", **options):
        return await self.site.visitor(**options).request(method, url, follow=False, headers={"User-Agent": agent})

    async def open(self, to, **options):
        return await self.visit(self.page(to).css("img")[-1].attributes["src"], **options)

    async def click(self, to, text, **options):
        return await self.visit(self.links(to)[text], **options)


@pytest.fixture
def inbox(site, smtp):
    return Inbox(site, smtp)


@pytest.fixture
async def tracking(api):
    assert (await api.patch("settings", tracking=True)).json()["tracking"] is True


@pytest.fixture
def draft(api):
    """Returns its path in the API and in the dashboard."""

    async def make(**given):
        made = await api.create("campaigns", **{"name": "Spring", "subject": "Hi", "body": TWO_LINKS} | given)
        return f"campaigns/{made['id']}"

    return make


@pytest.fixture
def sent(site, api, smtp, draft, clock):
    """A minute ago."""

    async def make(**given):
        await api.create(f"{(path := await draft(**given))}/send")
        await site.deliver()
        clock.advance(minutes=1)
        return path

    return make


@pytest.fixture
def report(site, api, clock):
    async def read(path):
        clock.advance(seconds=5)
        await site.catch_up()
        return await api.read(f"{path}/report")

    return read
