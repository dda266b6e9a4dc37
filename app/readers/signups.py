"""Signups, from a submitted form to a subscriber. The visitor cannot tell what the list holds about an address."""

from dataclasses import field
from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

import msgspec
from msgspec import Struct
from sqlalchemy import delete, select, update

from app import events
from app.accounts import entitlements
from app.accounts.rate_limits import Limit
from app.audience.consent import carry_over, new_subscribers, tagging
from app.audience.fields import fields
from app.audience.preferences.preferences import Reader
from app.audience.subscribers import notes, subscribers
from app.core import clock
from app.core.errors import Conflict, DeadLink, Invalid, LimitReached, NotFound, RateLimited
from app.core.inputs import Input, references
from app.core.text import languages
from app.core.text.languages import N_
from app.events import EventType
from app.mail.links import links
from app.models.accounts import Organization
from app.models.audience import NoteSource, Status, Subscriber, Tag
from app.models.consent import ConsentRecord
from app.models.handles import Platform, Source, Tenant
from app.models.readers import Signup, SignupForm
from app.readers import forms, mails, rules
from app.readers.forms import Questions

LIFETIME = timedelta(days=7)
PER_FORM = Limit("signups through a form", 1_000, timedelta(hours=1))
CLOSED = N_("This list is not taking signups at the moment. Please try again later.")
_EXPIRED = N_("This link has expired. If you confirmed in time, you need not do so again.")
_PURPOSE = "signup"


class Submission(Input):
    email: Annotated[str, rules.address]
    first_name: Annotated[str, rules.name] = ""
    last_name: Annotated[str, rules.name] = ""
    message: Annotated[str, rules.message] = ""
    topic: Annotated[list[UUID], rules.with_message(rules.NOT_AN_OPTION, references)] = field(default_factory=list)


class FormContext(Struct):
    """The language in which a visitor is answered, and which consent wording their page or snippet showed."""

    language: str
    wording_language: str
    wording_version: str


class Details(Struct, kw_only=True):
    """What a visitor submitted, as `Signup.details` stores it until they confirm."""

    first_name: str = ""
    last_name: str = ""
    fields: dict[str, Any] = {}
    message: str = ""
    tag_ids: list[str] = []
    locale: str
    form_name: str = ""
    wording: str
    wording_version: int


async def get_form(platform: Platform, form_id: UUID) -> tuple[Tenant, SignupForm]:
    if not (form := await platform.db.get(SignupForm, form_id)):
        raise NotFound(N_("This form no longer exists."))
    return await platform.get_tenant(form.organization_id), form


async def submit(
    tenant: Tenant, questions: Questions, given: Submission, values: dict[str, Any], context: FormContext
) -> bool:
    """Takes a signup. Returns False, and takes nothing, if this visitor has entered the address too often."""
    form, details = questions.form, _build_details(tenant, questions, given, values, context)
    if not form.is_open or await entitlements.room_for_subscribers(tenant) == 0:
        raise Conflict(CLOSED)
    await mails.enforce_network_limit(tenant, context.language)
    await mails.enforce_limit(tenant, PER_FORM, form.id, context.language)
    try:
        if not await mails.try_reserve(tenant, given.email, mails.CONFIRMATION, context.language):
            return True
    except RateLimited:
        return False
    signup = Signup(form_id=form.id, email=given.email, ip_address=tenant.actor.ip_address, created_at=clock.now())
    subscriber = None if form.is_double_opt_in else await _enrol_if_unknown(tenant, given.email, details)
    if subscriber:
        await _apply(tenant, subscriber, signup, details)
    else:
        await _mail_confirmation(tenant, signup, details, form)
    return True


async def ask_to_confirm(reader: Reader, language: str) -> None:
    """Mails a confirmation link, without a form, to a subscriber whose address is unconfirmed or has bounced."""
    tenant, subscriber, reasons = reader.tenant, reader.require_subscriber(), await reader.reasons()
    if not reasons or any(reason.is_opt_out for reason in reasons):
        raise Conflict(N_("This address is not waiting to be confirmed."))
    await mails.enforce_network_limit(tenant, language)
    await mails.reserve(tenant, subscriber.email, mails.CONFIRMATION, language)
    plain = SignupForm(wordings=[""])
    details = Details(locale=language, wording=forms.get_consent_wording(tenant, plain, language), wording_version=1)
    signup = Signup(email=subscriber.email, ip_address=tenant.actor.ip_address, created_at=clock.now())
    await _mail_confirmation(tenant, signup, details, plain)


async def get_language(tenant: Tenant, signup: Signup) -> str:
    """The language for a signup's mail and pages. A subscriber's own goes before that of whoever typed the address."""
    subscriber = await subscribers.find_by_email(tenant, signup.email)
    own = subscriber.locale if subscriber else None
    return languages.best_match(own, signup.details.get("locale"), tenant.organization.locale)


async def get_by_token(platform: Platform, token: str) -> tuple[Tenant, Signup]:
    payload = platform.settings.keys.verify(_PURPOSE, token) if token.isascii() else None
    if not payload:
        raise DeadLink(links.ALTERED)
    signup_id, *senders = (UUID(bytes=payload[start : start + 16]) for start in range(0, len(payload), 16))
    signup = await platform.db.get(Signup, signup_id)
    if not signup or signup.expires_at <= clock.now():
        ids = [signup.organization_id, signup.form_id] if signup else senders
        raise DeadLink(_EXPIRED, await get_restart_path(platform, *ids))
    tenant = await platform.get_tenant(signup.organization_id)
    return tenant, await tenant.get(Signup, signup.id)


async def get_restart_path(platform: Platform, organization_id: UUID | None = None, form_id: UUID | None = None) -> str:
    """Where to go on from an expired confirmation link: its form, or else the page that mails readers a link."""
    form = await platform.db.get(SignupForm, form_id) if form_id else None
    if form and form.is_open:
        return f"/f/{form.id}"
    organization = await platform.db.get(Organization, organization_id) if organization_id else None
    return f"/r/{organization.slug}" if organization else ""


def get_details(signup: Signup) -> Details:
    return msgspec.convert(signup.details, Details)


async def list_tags(tenant: Tenant, details: Details) -> list[Tag]:
    holding = select(Tag).where(Tag.id.in_(map(UUID, details.tag_ids))).with_for_update(read=True, key_share=True)
    return list(await tenant.db.scalars(holding.order_by(Tag.sort_order, Tag.name)))


async def list_topics_once_confirmed(tenant: Tenant, signup: Signup) -> list[Tag]:
    """What the confirmation page lists: the topics asked for, and those that the subscriber keeps."""
    topics = await list_tags(tenant, get_details(signup))
    subscriber = await subscribers.find_by_email(tenant, signup.email)
    if subscriber and not await new_subscribers.has_left_everything(tenant, signup.email):
        topics += (await subscribers.list_tags(tenant, [subscriber]))[subscriber.id]
    return [tag for tag in dict.fromkeys(topics) if tag.is_topic]


async def list_topics_not_resumed(tenant: Tenant, signup: Signup, kept: list[Tag]) -> list[Tag]:
    """The topics that the subscriber had when they left everything, and that confirming does not bring back."""
    subscriber = await subscribers.find_by_email(tenant, signup.email)
    held = (await subscribers.list_tags(tenant, [subscriber]))[subscriber.id] if subscriber else []
    return [tag for tag in held if tag.is_topic and tag not in kept]


async def confirm(tenant: Tenant, signup_id: UUID) -> None:
    """Subscribes the address. A second call does nothing, so an old link cannot undo a later opt-out."""
    signup = await tenant.get(Signup, signup_id, lock=True)
    if signup.confirmed_at:
        return
    details, signup.confirmed_at = get_details(signup), clock.now()
    topics = [tag for tag in await list_tags(tenant, details) if tag.is_topic]
    try:
        subscriber = await new_subscribers.confirm(tenant, signup.email, topics, **_subscriber_values(details))
    except LimitReached:
        raise Conflict(CLOSED) from None
    names = {"first_name": details.first_name or None, "last_name": details.last_name or None}
    locale = subscriber.locale or details.locale
    values = subscriber.fields | fields.keep_valid_values(await fields.list_by_key(tenant), details.fields)
    await subscribers.patch(tenant, subscriber, locale=locale, fields=values, **names)
    await _apply(tenant, subscriber, signup, details)
    signup.details, signup.ip_address = {}, None


async def find_reader_token(tenant: Tenant, signup: Signup) -> str | None:
    """A token like those in mail, for the subscriber who confirmed and for no later owner of the address."""
    subscriber = await subscribers.find_by_email(tenant, signup.email)
    if not subscriber or subscriber.status is not Status.ACTIVE:
        return None
    has_confirmed = await tenant.exists(ConsentRecord, subscriber_id=subscriber.id, confirmed_at=signup.confirmed_at)
    return links.ReaderLink(subscriber.id, signup.id).token(tenant.settings) if has_confirmed else None


async def purge_expired(platform: Platform) -> None:
    await platform.db.execute(delete(Signup).where(Signup.expires_at < clock.now()))


def _build_details(
    tenant: Tenant, questions: Questions, given: Submission, values: dict[str, Any], context: FormContext
) -> Details:
    """Takes from the request only what the form asks for."""
    form = questions.form
    chosen = [tag for tag in questions.offered if tag.id in given.topic]
    if questions.offered and not chosen and not questions.applied:
        raise Invalid(topic=N_("Choose at least one topic."))
    versions = [str(number + 1) for number in range(len(form.wordings))]
    version = int(context.wording_version if context.wording_version in versions else versions[-1])
    first_name, last_name, message = (getattr(given, name) if name in form.asks else "" for name in forms.BUILT_IN)
    return Details(
        first_name=first_name,
        last_name=last_name,
        fields={key: value for key, value in values.items() if value is not None},
        message=message,
        tag_ids=[str(tag.id) for tag in (*chosen, *questions.applied)],
        locale=context.language,
        form_name=form.name,
        wording=forms.get_consent_wording(tenant, form, context.wording_language, version),
        wording_version=version,
    )


async def _mail_confirmation(tenant: Tenant, signup: Signup, details: Details, form: SignupForm) -> None:
    """Stores the signup and mails its link. That also names the organization and form, for `get_restart_path`."""
    signup.details, signup.expires_at = msgspec.to_builtins(details), clock.now() + LIFETIME
    ids = [(await tenant.add(signup)).id, tenant.organization.id, signup.form_id]
    token = tenant.settings.keys.sign(_PURPOSE, b"".join(each.bytes for each in ids if each))
    language = await get_language(tenant, signup)
    content = forms.get_confirmation_mail(form, language)
    await mails.queue(tenant, signup.email, mails.CONFIRMATION, content, f"/c/{token}", language)


def _subscriber_values(details: Details) -> dict[str, Any]:
    return {name: getattr(details, name) for name in ("first_name", "last_name", "fields", "locale")}


async def _enrol_if_unknown(tenant: Tenant, email: str, details: Details) -> Subscriber | None:
    if await carry_over.would_hold_back(tenant, email, await list_tags(tenant, details)):
        return None
    return await new_subscribers.create(tenant, email=email, **_subscriber_values(details))


async def _apply(tenant: Tenant, subscriber: Subscriber, signup: Signup, details: Details) -> None:
    """Gives the subscriber the tags, the consent record and the message of a signup, and counts it for its form."""
    await tagging.add(tenant, subscriber, await list_tags(tenant, details))
    record = ConsentRecord(subscriber_id=subscriber.id, channel=Source.FORM, wording=details.wording)
    record.wording_version = details.wording_version
    record.consented_at, record.ip_address = signup.created_at, signup.ip_address
    if signup.confirmed_at:
        record.confirmed_at, record.confirmed_ip_address = signup.confirmed_at, tenant.actor.ip_address
    tenant.db.add(record)
    events.emit(tenant, EventType.SUBSCRIBER_CONFIRMED, subscriber.id, email=subscriber.email, form_id=signup.form_id)
    if details.message:
        note = notes.NoteDetails(subject=details.form_name, content=details.message)
        await notes.create(tenant, subscriber, note, NoteSource.CONTACT_FORM, author=notes.THE_READER)
    await tenant.db.execute(
        update(SignupForm).filter_by(id=signup.form_id).values(signup_count=SignupForm.signup_count + 1)
    )
