"""Weighs a column against the others, as some headings mean one thing in a mailing list and another in a club's."""

from dataclasses import replace

from app.core.text.words import folded
from app.imports.columns.layout import Layout
from app.imports.columns.vocabulary import GENERIC_HEADINGS, OTHER_STATUSES, Meaning
from app.imports.consent import values, words
from app.imports.consent.candidates import Candidate
from app.imports.consent.headings import Certainty, Heading, Hint
from app.models.audience import Status


def weigh(layout: Layout, candidates: list[Candidate]) -> None:
    """Drops or weakens the hints that the rest of the sheet speaks against."""
    headings = [Heading(column.heading) for column in layout.columns]
    for each in candidates:
        if not each.hint or each.column.is_chosen:
            continue
        if each.has_mail_status:
            if each.hint.meaning is Meaning.STATUS:
                each.hint = replace(each.hint, certainty=Certainty.SURE)
        elif _is_unused(layout, each, candidates):
            each.hint = None
        elif each.heading.has(words.MAIL) and not each.heading.has(words.EMAIL, words.NEWSLETTER):
            each.hint = _weigh_against_post(each, each.hint, candidates, headings)
        elif is_generic(each):
            each.hint = _weigh_against_membership(each, each.hint, layout, headings)


def is_generic(each: Candidate) -> bool:
    """Whether its heading, such as "Status" or "Cancelled", has no word of mail in it."""
    if each.is_plain:
        return folded(each.label) in GENERIC_HEADINGS
    mail_words = (words.CONSENT, words.LEFT, words.BOUNCED, words.COMPLAINED, words.CONTACT, words.NEWS, words.LAW)
    return not each.is_sure and not each.heading.names_mail and not each.heading.has(*mail_words)


def _is_unused(layout: Layout, each: Candidate, candidates: list[Candidate]) -> bool:
    """Whether it is a feature that was never used: a doubtful column that says no for everyone, beside a sure one."""
    says_no = all(values.parse_yes_or_no(value) is False for value in each.values)
    is_doubtful = each.hint and each.hint.meaning is Meaning.CONSENT and not each.is_sure
    return bool(is_doubtful and says_no and layout.sheet.total > 1 and any(one.gives_consent for one in candidates))


def _weigh_against_post(
    each: Candidate, hint: Hint, candidates: list[Candidate], headings: list[Heading]
) -> Hint | None:
    """Tells email from letters. "Do not mail" means letters beside "Do not email", and may beside a street address."""
    other_words = set(words.MAIL.remove_from(each.heading.text).split())
    about_email = (other.heading for other in candidates if other.hint and other.heading.has(words.EMAIL))
    if other_words and any(other_words <= set(heading.text.split()) for heading in about_email):
        return None
    has_postal_addresses = any(heading.has(words.POSTAL_ADDRESS) for heading in headings)
    is_doubtful = has_postal_addresses and hint.certainty is Certainty.SURE
    return replace(hint, certainty=Certainty.MAYBE) if is_doubtful else hint


def _weigh_against_membership(each: Candidate, hint: Hint, layout: Layout, headings: list[Heading]) -> Hint | None:
    """Tells a mail status from a membership's, an order's or an own field's. With only one sign, it is asked about."""
    if layout.product.name and each.is_plain:
        return None if layout.product.keeps_statuses_in_files else hint
    signs = sum(heading.has(words.OTHER_SUBJECT) and not heading.names_mail for heading in headings)
    signs += 2 * any(folded(value) in OTHER_STATUSES for value in each.values)
    is_from_mailing_tool = any(heading.has(words.MAIL_STATISTICS, words.SUBSCRIBER) for heading in headings)
    could_stop = each.has_stop or (each.is_plain and hint.meaning is not Meaning.STATUS)
    if signs >= (2 if could_stop else 1) and not is_from_mailing_tool:
        return None
    if each.column.definition and hint.meaning is Meaning.STATUS and not could_stop:
        return None
    if not signs and not each.column.definition:
        return hint
    each.when_generic = Status.ACTIVE if each.fits_own_field or (signs and not is_from_mailing_tool) else None
    return replace(hint, certainty=Certainty.MAYBE)
