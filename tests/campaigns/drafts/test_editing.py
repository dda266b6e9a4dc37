import io

import pytest
from PIL import Image

from app.models.accounts import Role


class Editor:
    def __init__(self, visitor, path, page):
        self.visitor, self.path = visitor, path
        self.window = {name: page.typed(name) for name in ("window", "revision")}

    @classmethod
    async def open(cls, visitor, path):
        editor = cls(visitor, path, await visitor.get(f"{path}/text"))
        await editor.post("presence")
        return editor

    async def post(self, part, **form):
        return await self.visitor.post(f"{self.path}/{part}", htmx=True, **self.window | form)


async def test_a_campaign_starts_from_a_copy_of_a_template(acme):
    template = await acme.add_template(subject="Monthly", body="Old text", preview_text="Peek")

    page = await acme.owner.post("campaigns", name="May", template_id=str(template.id))
    await (await Editor.open(acme.owner, page.path.removesuffix("/text"))).post("text", body="Unfinished {% if")

    assert [page.typed(name).strip() for name in ("subject", "preview_text", "body")] == ["Monthly", "Peek", "Old text"]
    assert (await acme.owner.get(page.path)).typed("body").strip() == "Unfinished {% if"
    assert (await acme.owner.get(f"templates/{template.id}")).typed("body").strip() == "Old text"


async def test_two_writers_are_warned_and_neither_loses_text(acme, api, draft):
    path = await draft()
    one, other = await Editor.open(acme.owner, path), await Editor.open(await acme.member(Role.MEMBER), path)
    assert "The member also has this draft open" in (await one.post("presence")).text

    assert (await one.post("text", body="First")).text.startswith("Saved")
    assert "The owner changed this draft after you opened it" in (await other.post("text", body="Mine")).text
    await other.post("text", body="Mine, longer")
    assert "Text by The member is set aside" in (await one.post("text", body="First, longer")).text

    compared = await acme.owner.get(f"{path}/set-aside")
    assert compared.all("pre") == ["First, longer", "Mine, longer"]
    await acme.owner.post(compared.attribute("[hx-post*=set-aside]", "hx-post"))
    assert (await acme.owner.get(f"{path}/set-aside")).all("pre") == ["Mine, longer", "First, longer"]
    assert (await api.read(f"{path}/content"))["body"] == "Mine, longer"


async def test_text_typed_after_the_send_changes_nothing_and_is_kept(site, acme, api, smtp, draft):
    await acme.add_subscriber("ann@example.com")
    editor = await Editor.open(acme.owner, path := await draft(body="Reviewed"))
    await api.create(f"{path}/send")

    assert "was scheduled or sent after you opened it" in (await editor.post("text", body="Afterthought")).text
    await site.deliver()

    assert smtp.received[0].text.startswith("Reviewed")
    assert (await acme.owner.get(f"{path}/set-aside")).all("pre") == ["Reviewed", "Afterthought"]


async def test_the_preview_is_as_any_own_subscriber(acme, rival, draft):
    await acme.add_subscriber("ann@example.com", first_name="Ann")
    await rival.add_subscriber("bo@example.com", first_name="Bo")
    editor = await Editor.open(acme.owner, await draft())

    shown = [
        (await editor.post("preview", subject="For {{ first_name }}", reader=email)).all("strong")
        for email in ("ANN@example.com", "bo@example.com")
    ]

    assert shown == [["For Ann"], ["For Alex"]]


@pytest.mark.parametrize("layout", ["card", "letter", "banner"])
async def test_each_layout_takes_the_brand_and_has_its_css_inline(acme, inbox, smtp, sent, layout):
    await acme.set_appearance(colour="#7a1f5c")
    await acme.owner.post("reader-pages/logo", files={"logo": ("a.png", photo((400, 100), "PNG"))})
    await acme.add_subscriber("ann@example.com", first_name="<Ann>")

    await sent(layout=layout, preview_text="For {{ first_name }} & you", body="[Buy](https://example.com){.button}")
    await acme.owner.delete("reader-pages/logo")

    page = inbox.page("ann@example.com")
    assert "#7a1f5c" in page.css_first("a.button").attributes["style"]
    assert page.css_first("body > div[style^='display:none']").text().startswith("For <Ann> & you")
    assert (await inbox.visit(page.css_first("img[alt=Acme]").attributes["src"])).status == 200
    assert smtp.received[0].text.startswith("Buy: https://example.com")


async def test_html_gets_its_css_inline_and_keeps_its_liquid(acme, inbox, sent):
    await acme.add_subscriber("ann@example.com")
    style = "<style>td { color: red } @media (max-width: 9px) { td { color: blue } }</style>"

    await sent(format="html", body=style + "<table>{% for n in (1..2) %}<tr><td>{{ n }}</td></tr>{% endfor %}</table>")

    page = inbox.page("ann@example.com")
    assert [(cell.text(), "red" in cell.attributes["style"]) for cell in page.css("td")] == [("1", True), ("2", True)]
    assert "@media" in page.css_first("style").text()


def photo(size, kind, **options):
    Image.new("RGB", size, "teal").save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


async def test_a_picture_is_turned_upright_resized_and_stripped(site, acme, api, inbox, sent):
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "Secret camera"})
    content = photo((1500, 3000), "JPEG", exif=exif, comment="Secret note") + b"<script>"

    made = (await api.request("POST", "images?alt=A+field", content=content)).json()

    served = (await site.visitor().get(made["url"])).response
    assert (served.headers["Content-Type"], Image.open(io.BytesIO(served.content)).size) == ("image/jpeg", (1040, 520))
    assert b"Secret" not in served.content
    assert b"<script>" not in served.content
    await acme.add_subscriber("ann@example.com")
    await sent(body=f"![A field]({made['url']})")
    assert inbox.page("ann@example.com").css_first("img").attributes["width"] == "520"


async def test_an_animation_keeps_its_frames(site, api):
    content = photo((20, 20), "GIF", save_all=True, append_images=[Image.new("RGB", (20, 20), "red")], loop=0)

    made = (await api.request("POST", "images?alt=Blinking", content=content)).json()

    assert Image.open(io.BytesIO((await site.visitor().get(made["url"])).response.content)).n_frames == 2


@pytest.mark.parametrize(
    ("content", "alt", "said"),
    [
        (b"<svg onload='x()'/>", "A", "Choose a PNG"),
        (photo((900, 900), "JPEG")[:900], "A", "Choose a PNG"),
        (photo((9, 9), "PNG"), " ", "Say what"),
    ],
    ids=range(3),
)
async def test_a_picture_is_judged_by_its_content_and_needs_alt_text(acme, content, alt, said):
    page = await acme.owner.post("pictures", htmx=True, alt=alt, files={"file": ("a.png", content, "image/png")})

    assert (page.status, said in page.text) == (422, True)
