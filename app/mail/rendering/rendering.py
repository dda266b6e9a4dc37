"""A subject and a body, compiled once and rendered for each recipient."""

import re
import string
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, lru_cache

from liquid import BoundTemplate

from app.core import paths
from app.core.errors import Invalid
from app.core.text.languages import N_, translate
from app.mail.links import text_links
from app.mail.rendering import dates, markup, plain_text, sandbox
from app.mail.rendering.content import Content
from app.mail.rendering.sandbox import Parsed, Static, TemplateError
from app.mail.rendering.simple_liquid import Variables

# Processor seconds for one part of one mail. A template that passes when saved has room to spare when sent.
SECONDS_WHEN_SAVING = 0.1
SECONDS_WHEN_SENDING = 0.5

_FOOTER_WORDS = {"view": N_("View in browser"), "topics": N_("Choose your topics"), "leave": N_("Unsubscribe")}
_NOT_FOR_A_HEADER = re.compile("[\\s\x00-\x1f\x7f-\x9f]+")


@dataclass(frozen=True)
class Rendered:
    """One recipient's mail. The text and the HTML are in pieces, so that `Static` ones are encoded only once."""

    subject: str
    text: list[str]
    html: list[str]
    preview_text: str = ""  # Only `validate` sets this. A sent mail has it hidden in its HTML.


class Compiled:
    def __init__(self, content: Content) -> None:
        converted = markup.convert(content)
        self.html_source = converted.html + converted.html_end
        self._time_zone = content.time_zone
        self._subject = sandbox.parse(content.subject, html=False)
        self._html = sandbox.parse(converted.html, html=True)
        self._html_end = Static(converted.html_end)
        self._links_apart = content.sets_links_apart
        self._text: Parsed | None
        try:
            self._text = sandbox.parse(converted.text, html=False)
        except TemplateError:
            # The Liquid tags pair up only in the HTML's order, so the text is derived from each rendered mail.
            self._text = None

    def render(
        self,
        variables: Variables,
        given: Variables | None = None,
        *,
        footer: bool = True,
        offers_view: bool = True,
        rewrite: Callable[[list[str]], list[str]] | None = None,
        at: datetime | None = None,
    ) -> Rendered:
        """Renders the mail for one recipient.

        A caller's `given` variables override Postwren's `variables` in the template, but not in the footer.
        `offers_view` is whether the footer may add "View in browser". `at` is the template's `now`.
        """
        merged, seconds = {**variables, **given} if given else variables, SECONDS_WHEN_SENDING
        now = dates.local_time(self._time_zone, at)
        subject = one_line("".join(sandbox.render(self._subject, merged, seconds, now)))[:500]
        html = sandbox.render(self._html, merged, seconds, now)
        if self._text:
            text = sandbox.render(self._text, merged, seconds, now)
        else:
            text = [plain_text.from_html("".join(html), links_apart=self._links_apart)]
        if rewrite:
            html = rewrite(html)
        missing = _find_missing_footer_parts(text, variables, offers_view) if footer else {}
        if any(missing.values()):
            for_footer, language = {**variables, **missing}, variables.get("language", "en")
            html += sandbox.render(_footer("html", language), for_footer, seconds)
            text += sandbox.render(_footer("text", language), for_footer, seconds)
        if self._links_apart:
            text = text_links.add_spaces_around_values(text)
        return Rendered(subject, text, [*html, self._html_end])


@lru_cache(maxsize=16)
def compile_content(content: Content) -> Compiled:
    return Compiled(content)


def validate(
    content: Content, variables: Variables, given: Variables | None = None, *, footer: bool = True
) -> Rendered:
    """Renders once, or raises `Invalid` naming the field and the line as the author wrote them."""
    merged, now = {**variables, **(given or {})}, dates.local_time(content.time_zone)
    with _as_field_error("subject"):
        sandbox.render(sandbox.parse(content.subject, html=False), merged, SECONDS_WHEN_SAVING, now)
    with _as_field_error("preview_text"):
        preview = sandbox.render(sandbox.parse(content.preview_text, html=False), merged, SECONDS_WHEN_SAVING, now)
    with _as_field_error("body"):
        as_written = sandbox.parse(content.body, html=True)
        sandbox.render(as_written, merged, SECONDS_WHEN_SAVING, now)
        _refuse_unknown_filters(as_written.template, content.body)
        return replace(compile_content(content).render(variables, given, footer=footer), preview_text="".join(preview))


def variables_used(content: Content) -> set[str]:
    parts = (sandbox.parse(part, html=False).template for part in (content.subject, content.preview_text, content.body))
    return {name for part in parts for name in part.analyze(include_partials=False).globals}


def one_line(text: str) -> str:
    return _NOT_FOR_A_HEADER.sub(" ", text).strip()


@contextmanager
def _as_field_error(field: str) -> Iterator[None]:
    try:
        yield
    except TemplateError as error:
        raise Invalid(**{field: str(error) if field == "body" else error.problem}) from None


def _refuse_unknown_filters(template: BoundTemplate, source: str) -> None:
    # Rendering finds only those in the branches that the sample reader takes.
    for name, places in template.analyze(include_partials=False).filters.items():
        if name not in template.env.filters:
            raise TemplateError(f"unknown filter '{name}'", source, places[0].index)


def _find_missing_footer_parts(text: list[str], variables: Variables, offers_view: bool) -> dict[str, bool]:
    varying = "".join([piece for piece in text if type(piece) is not Static])
    address = _split_address(variables["organization"]["postal_address"])
    whole = "".join(text) if address else ""
    return {
        "needs_link": variables["unsubscribe_url"] not in varying,
        "needs_view": offers_view and (variables.get("view_in_browser_url") or "") not in varying,
        "needs_address": not all(line in whole for line in address),
    }


@lru_cache(maxsize=256)
def _split_address(address: str) -> list[str]:
    return [line.strip() for line in re.split("[\n,]", address) if line.strip()]


@cache
def _footer(part: str, language: str) -> Parsed:
    source = string.Template((paths.TEMPLATES / f"emails/footer.{part}.liquid").read_text())
    words = {name: translate(language, text) for name, text in _FOOTER_WORDS.items()}
    return sandbox.parse(source.substitute(words), html=part == "html")
