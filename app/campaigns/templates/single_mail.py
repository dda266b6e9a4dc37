"""Sends a template to one address, as the API's `POST /emails/send` does."""

import asyncio
import hashlib
import json
from dataclasses import field
from typing import Annotated, Any

from app.accounts import entitlements, idempotency
from app.audience.subscribers import subscribers
from app.campaigns.templates import templates
from app.core.errors import Invalid
from app.core.inputs import Input, json_object, line
from app.core.text import addresses
from app.delivery import sends
from app.delivery.engine import eligibility
from app.mail.links import links
from app.mail.rendering import rendering, variable_schemas
from app.mail.rendering.content import Content
from app.mail.rendering.sandbox import TemplateError
from app.models.handles import Tenant
from app.models.mail import Category
from app.models.outgoing import EmailSend, Origin, SendStatus


class Variables(Input):
    variables: Annotated[dict[str, Any], json_object(100_000)] = field(default_factory=dict)


class MailRequest(Variables):
    template_slug: Annotated[str, line(100, required=True)]
    to: Annotated[str, addresses.normalise]
    idempotency_key: Annotated[str, line(255)] = ""


async def send(tenant: Tenant, request: MailRequest) -> EmailSend:
    """Queues the mail, or records it as skipped if consent forbids it. A repeated key returns the first mail."""
    idempotency_columns: dict[str, str] = {}
    if request.idempotency_key:
        fingerprint = hashlib.sha256(json.dumps(vars(request), sort_keys=True).encode()).hexdigest()
        idempotency_columns = {
            "once_key": tenant.settings.keys.hash(request.idempotency_key),
            "request_fingerprint": fingerprint,
        }
        if first := await _find_earlier_send(tenant, **idempotency_columns):
            return first
    template = await templates.get_by_reference(tenant, request.template_slug)
    templates.require_active(template)
    await asyncio.to_thread(variable_schemas.validate_variables, template.variables_schema, request.variables)
    content = await templates.get_content(tenant, template)
    is_transactional = template.category is Category.TRANSACTIONAL
    subject = await _render_subject(tenant, content, request)
    details: dict[str, Any] = {"template_slug": template.slug, "subject": subject, **idempotency_columns}
    if reason := await eligibility.find_skip_reason(tenant, request.to, is_transactional=is_transactional):
        details |= {"status": SendStatus.SKIPPED, "reason": reason}
    else:
        await entitlements.reserve_mails(tenant, 1, Origin.API)
        details |= {"status": SendStatus.QUEUED, "variables": request.variables}
    return await sends.queue_one(tenant, request.to, content, Origin.API, is_transactional=is_transactional, **details)


async def _find_earlier_send(tenant: Tenant, once_key: str, request_fingerprint: str) -> EmailSend | None:
    await tenant.lock(f"{tenant.organization.id}{once_key}")
    first = await tenant.find(EmailSend, once_key=once_key)
    if first and first.request_fingerprint != request_fingerprint:
        raise Invalid(idempotency_key=idempotency.REUSED)
    return first


async def _render_subject(tenant: Tenant, content: Content, request: MailRequest) -> str:
    """Returns the subject. The whole mail is rendered, so that an error reaches the caller and not only the log."""
    subscriber = await subscribers.find_by_email(tenant, request.to)
    reader = (subscriber.first_name, subscriber.last_name, subscriber.fields) if subscriber else ("", "", {})
    variables = links.template_variables(
        tenant.settings, links.organization_variables(tenant.organization), links.PREVIEW_TOKEN, request.to, *reader
    )
    try:
        compiled = await asyncio.to_thread(rendering.compile_content, content)
        return (await asyncio.to_thread(compiled.render, variables, request.variables)).subject
    except TemplateError as error:
        raise Invalid(variables=f"The template fails with these variables. {error.problem}") from None
