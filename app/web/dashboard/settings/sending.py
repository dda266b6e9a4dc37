from litestar import Controller, delete, get, post

from app.accounts.permissions import Permission
from app.delivery import holds, own_providers, sending_config
from app.delivery.domains import domains, senders
from app.delivery.feedback import bounce_mailboxes
from app.delivery.feedback.bounce_mailboxes import MailboxDetails
from app.delivery.own_providers import FromAddress, ProviderDetails
from app.models.handles import Tenant
from app.web.access import needs
from app.web.forms.forms import Form
from app.web.request_context import CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in

# A password goes only to the host that stood beside it when it was typed.
_ACCOUNT = ("kind", "host", "port", "username", "password", "api_key")


class SendingController(Controller):
    path = "/sending"
    opt = needs(Permission.MANAGE_ORGANIZATION)

    @get()
    async def show(self, tenant: CurrentTenant) -> AnyResponse:
        return View(
            "settings/sending/show.html",
            form=Form.for_edit(from_address=tenant.organization.email_from_address),
            own=await own_providers.find(tenant),
            domain=await domains.find(tenant),
            box=await bounce_mailboxes.find(tenant),
            route=await sending_config.get(tenant),
            warning=await senders.find_warning(tenant),
            lacks_provider=holds.lacks_provider(tenant.organization, tenant.settings),
        )

    @post("/from-address")
    async def from_address(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(Form.for_edit(from_address=(await tenant.lock_organization()).email_from_address))
            await own_providers.set_from_address(tenant, form.read(FromAddress))
            is_amiss = await senders.find_warning(tenant)
            return _back(tenant, "Saved. See the warning about this address." if is_amiss else "Saved.")
        route, warning = await sending_config.get(tenant), await senders.find_warning(tenant)
        return View("settings/sending/_from.html", form=form, route=route, warning=warning)

    @post("/tests")
    async def test(self, tenant: CurrentTenant, member: CurrentMember) -> AnyResponse:
        problem = await own_providers.send_test(tenant, member.user.email)
        return View("settings/sending/_test.html", problem=problem, to=member.user.email)

    @get("/provider")
    async def edit_provider(self, tenant: CurrentTenant) -> AnyResponse:
        return await _provider_page(tenant, await _showing_provider(tenant))

    @post("/provider")
    async def save_provider(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(await _showing_provider(tenant), account=_ACCOUNT)
            await own_providers.save(tenant, form.read(ProviderDetails))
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
        return await _mailbox_page(tenant, await _showing_mailbox(tenant))

    @post("/bounce-mailbox")
    async def save_mailbox(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            form.merge(await _showing_mailbox(tenant), account=_ACCOUNT)
            await bounce_mailboxes.save(tenant, form.read(MailboxDetails))
            return _back(tenant, "Saved. It will be read in a moment.")
        return await _mailbox_page(tenant, form)

    @delete("/bounce-mailbox", status_code=200)
    async def remove_mailbox(self, tenant: CurrentTenant) -> AnyResponse:
        await bounce_mailboxes.delete(tenant)
        return _back(tenant, "The mailbox is no longer read.")


async def _showing_provider(tenant: Tenant) -> Form:
    own = await own_providers.find(tenant)
    shown = ("kind", "rate", "host", "port", "implicit_tls", "username", "ses_topic_arn", "mirrors_contacts")
    stored = {name: getattr(own, name) for name in shown} if own else {}
    return Form.for_edit(from_address=tenant.organization.email_from_address, **stored)


async def _showing_mailbox(tenant: Tenant) -> Form:
    box = await bounce_mailboxes.find(tenant)
    return Form.for_edit(host=box.host, port=box.port, username=box.username) if box else Form()


async def _provider_page(tenant: Tenant, form: Form) -> View:
    own, hooks = await own_providers.find(tenant), f"{tenant.settings.base_url}/hooks/%s/{tenant.organization.id}"
    return View(
        "settings/sending/provider.html",
        fragment="_provider_form.html",
        form=form,
        own=own,
        hooks=hooks,
        has_fallback=tenant.settings.has_provider,
    )


async def _mailbox_page(tenant: Tenant, form: Form) -> View:
    box = await bounce_mailboxes.find(tenant)
    return View("settings/sending/mailbox.html", fragment="_mailbox_form.html", form=form, box=box)


def _back(tenant: Tenant, toast: str) -> Redirect:
    return Redirect(path_in(tenant, "sending"), toast)
