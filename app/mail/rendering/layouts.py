"""The page around a mail that is written in Markdown, in an organization's colour and with its logo."""

import string
from dataclasses import dataclass
from functools import lru_cache
from html import escape

from app.core import colours, paths
from app.models.mail import Layout

# The room for text and pictures in every layout, in CSS pixels.
TEXT_WIDTH = 520


@dataclass(frozen=True)
class Brand:
    colour: str = colours.DEFAULT
    logo_url: str = ""
    logo_width: int = 0


@lru_cache(maxsize=64)
def render_page(layout: Layout, brand: Brand | None) -> str:
    """The layout's HTML, with comments that mark where the masthead, the content and the footer go."""
    palette = colours.palette((brand or Brand()).colour)
    shades = {"accent": palette["accent"][0], "wash": palette["accent-wash"][0]}
    return _source("page.liquid").substitute(shades, style=_source(f"{layout}.css").substitute(shades))


def render_masthead(brand: Brand | None) -> str:
    """The logo or name at the top of a mail, as Liquid. The installation's own mail has no brand, and so none."""
    if not brand:
        return ""
    shown = name = "{{ organization.name }}"
    if brand.logo_url:
        shown = f'<img class="logo" src="{escape(brand.logo_url)}" width="{brand.logo_width}" alt="{name}">'
    return f'<div class="masthead">{shown}</div>'


def _source(name: str) -> string.Template:
    return string.Template((paths.TEMPLATES / "emails/layouts" / name).read_text())
