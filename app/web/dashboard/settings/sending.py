"""The Sending page: the provider, the from address and the mailbox of returned mail."""

from litestar import Controller, delete, get, post

from app.accounts.permissions import Permission
from app.delivery import holds, own_providers, sending_config
from app.delivery.domains import domains, senders
from app.delivery.feedback import bounce_mailboxes
from app.delivery.feedback.bounce_mailboxes import MailboxDetails
from app.delivery.own_providers import FromAddress
from app.models.handles import Tenant
from app.providers import registry, stored
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class SendingController(Controller):
    path = "/sending"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def show(self, tenant: CurrentTenant) -> AnyResponse:
        own = await own_providers.find(tenant)
        return View(
            "settings/sending/show.html",
            form=Form.for_edit(from_address=tenant.organization.email_from_address),
            own=own,
            provider=own and stored.load(tenant.settings, own),
            domain=await domains.find(tenant),
            box=await bounce_mailboxes.find(tenant),
            sending=await sending_config.get(tenant),
            warning=await senders.find_warning(tenant),
            lacks_provider=holds.lacks_provider(tenant.organization, tenant.settings),
        )

    @post("/from-address")
    async def from_address(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.for_edit(from_address=(await tenant.lock_organization()).email_from_address))
            await own_providers.set_from_address(tenant, form.read(FromAddress))
            warning = await senders.find_warning(tenant)
            return _back(tenant, "Saved. See the warning about this address." if warning else "Saved.")
        sending, warning = await sending_config.get(tenant), await senders.find_warning(tenant)
        return View("settings/sending/_from.html", form=form, sending=sending, warning=warning)

    @post("/tests")
    async def test(self, tenant: CurrentTenant, member: CurrentMember) -> AnyResponse:
        problem = await own_providers.send_test(tenant, member.user.email)
        return View("settings/sending/_test.html", problem=problem, to=member.user.email)

    @get("/provider")
    async def edit_provider(self, tenant: CurrentTenant) -> AnyResponse:
        return await _provider_page(tenant, await _provider_form(tenant))

    @post("/provider")
    async def save_provider(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(await _provider_form(tenant), account=_list_account_fields())
            await own_providers.save(tenant, form.read(own_providers.get_details_class(form.value("kind"))))
            return _back(tenant, "Saved. Send a test to see that it works.")
        return await _provider_page(tenant, form)

    @delete("/provider", status_code=200)
    async def remove_provider(self, tenant: CurrentTenant) -> AnyResponse:
        await own_providers.delete(tenant)
        return _back(tenant, "Your own provider was removed.")

    @delete("/hold", status_code=200)
    async def release_to_mailbox(self, tenant: CurrentTenant) -> AnyResponse:
        await holds.release_to_mailbox(tenant)
        return _back(tenant, "Mail now goes to the built-in mailbox.")

    @get("/bounce-mailbox")
    async def edit_mailbox(self, tenant: CurrentTenant) -> AnyResponse:
        return await _mailbox_page(tenant, await _mailbox_form(tenant))

    @post("/bounce-mailbox")
    async def save_mailbox(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(await _mailbox_form(tenant), account=("host", "port", "username", "password"))
            await bounce_mailboxes.save(tenant, form.read(MailboxDetails))
            return _back(tenant, "Saved. It will be read in a moment.")
        return await _mailbox_page(tenant, form)

    @delete("/bounce-mailbox", status_code=200)
    async def remove_mailbox(self, tenant: CurrentTenant) -> AnyResponse:
        await bounce_mailboxes.delete(tenant)
        return _back(tenant, "The mailbox is no longer read.")


def _list_account_fields() -> list[str]:
    """These are merged as one, so that a password goes only to the host that stood beside it when it was typed."""
    forms = map(registry.get_form_fields, registry.get_choices())
    return ["kind", *(name for fields in forms for name, field in fields.items() if field.is_account)]


async def _provider_form(tenant: Tenant) -> Form:
    own, values = await own_providers.find(tenant), {}
    if own and own.kind in registry.get_choices():
        plain = stored.get_plain_values(tenant.settings.keys, own)
        values = {registry.get_form_prefix(own.kind) + name: value for name, value in plain.items()}
        values |= {"kind": own.kind, "rate": own.rate}
    return Form.for_edit(from_address=tenant.organization.email_from_address, **values)


async def _mailbox_form(tenant: Tenant) -> Form:
    box = await bounce_mailboxes.find(tenant)
    return Form.for_edit(host=box.host, port=box.port, username=box.username) if box else Form()


async def _provider_page(tenant: Tenant, form: Form) -> View:
    own, hooks = await own_providers.find(tenant), f"{tenant.settings.base_url}/hooks/%s/{tenant.organization.id}"
    return View(
        "settings/sending/provider.html",
        fragment="_provider_form.html",
        form=form,
        own=own and stored.load(tenant.settings, own),
        registry=registry,
        hooks=hooks,
        has_fallback=tenant.settings.has_provider,
    )


async def _mailbox_page(tenant: Tenant, form: Form) -> View:
    box = await bounce_mailboxes.find(tenant)
    return View("settings/sending/mailbox.html", fragment="_mailbox_form.html", form=form, box=box)


def _back(tenant: Tenant, toast: str) -> Redirect:
    return Redirect(path_in(tenant, "sending"), toast)
