import io

from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from app.core import colours
from tests.support.files import picture


@given(st.binary(min_size=3, max_size=3))
def test_any_colour_keeps_its_contrast(channels):
    palette = colours.palette(f"#{channels.hex()}")

    for scheme, pages in enumerate([("#ffffff", "#f7f7f5"), ("#1a1e1d", "#121514")]):
        shade = {name: pair[scheme] for name, pair in palette.items()}
        for behind in (*pages, shade["accent-wash"], shade["on-accent"]):
            assert min(colours.contrast(shade[name], behind) for name in ("accent", "accent-hover")) >= 4.5


def test_contrast_is_wcags():
    assert (round(colours.contrast("#000000", "#ffffff")), round(colours.contrast("#767676", "#ffffff"), 2)) == (
        21,
        4.54,
    )


async def test_a_logo_is_shrunk_stripped_and_served_from_here(site, acme):
    photo = picture((3_000, 600), "JPEG", comment="Taken at home")

    await acme.owner.post("reader-pages/logo", files={"logo": ("logo.png", photo)})
    refused = await acme.owner.post("reader-pages/logo", files={"logo": ("a.png", "<svg onload='x()'/>")})

    page = await site.visitor().get("/r/acme")
    served = (await site.visitor().get(page.attribute("img.logo", "src"))).response.content
    assert (Image.open(io.BytesIO(served)).size, b"at home" in served, list(refused.errors)) == (
        (560, 112),
        False,
        ["logo"],
    )
    assert "img-src 'self' data:" in page.headers["Content-Security-Policy"]
