"""API keys: creating and revoking them, and whether they may undo opt-outs."""

from datetime import timedelta
from typing import Annotated, Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath, FromQuery

from app.accounts import api_keys, sandboxes
from app.accounts.api_keys import KeyDetails, KeyRights
from app.accounts.permissions import Permission, Scope, list_scopes
from app.audience.consent import undoing
from app.core import clock
from app.core.inputs import Input, whole_number
from app.core.text.words import join_words, pluralize, quoted
from app.models.accounts import Member
from app.models.api import ApiKey
from app.models.handles import Tenant
from app.web.access import needs
from app.web.dashboard.developers import sample_calls
from app.web.forms.confirmations import Question, ask_first
from app.web.forms.forms import Form
from app.web.pages import labels
from app.web.request_context import AnyRequest, CurrentMember, CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in


class Lifetime(Input):
    days: Annotated[int, whole_number(0, 3_650)] = 0


class ApiKeysController(Controller):
    path = "/api-keys"
    opt = needs(Permission.MANAGE_INTEGRATIONS)

    @get()
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        sandbox = await sandboxes.find(tenant)
        keys, makers = await api_keys.list_keys(tenant), await api_keys.creators_by_key(tenant)
        return View("developers/api_keys/index.html", keys=keys, makers=makers, sandbox=sandbox and path_in(sandbox))

    @get("/new")
    async def new(self, tenant: CurrentTenant, member: CurrentMember) -> AnyResponse:
        return _render_form(tenant, member, Form())

    @post()
    async def create(self, tenant: CurrentTenant, member: CurrentMember, form: SubmittedForm) -> AnyResponse:
        with form:
            days = form.read(Lifetime).days
            expires_at = clock.now() + timedelta(days=days) if days else None
            is_test, may_undo = form.value("mode") == "test", not form.value("keeps_opt_outs")
            details = form.read(KeyDetails, is_test=is_test, expires_at=expires_at, may_undo_opt_outs=may_undo)
            key, secret = await api_keys.create(tenant, details, KeyRights(list_scopes(member.role)))
            sample = sample_calls.find_for_key(key, secret, tenant.settings.base_url, member.user.email)
            return _render_form(tenant, member, form, secret, sample)
        return _render_form(tenant, member, form)

    @post("/opt-outs", opt=needs(Permission.MANAGE_ORGANIZATION))
    async def leave_to_readers(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        await undoing.set_readers_only(tenant, bool(form.value("only_readers_undo_opt_outs")))
        return View("developers/api_keys/_setting_saved.html")

    @post("/{key_id:uuid}/opt-outs")
    async def allow_undoing(self, tenant: CurrentTenant, form: SubmittedForm, key_id: FromPath[UUID]) -> AnyResponse:
        key = await api_keys.get(tenant, key_id)
        await api_keys.set_may_undo_opt_outs(tenant, key, bool(form.value("may_undo_opt_outs")))
        may = "may" if key.may_undo_opt_outs else "may no longer"
        return Redirect(path_in(tenant, "api-keys"), f"{quoted(key.name)} {may} undo opt-outs.")

    @delete("/{key_id:uuid}", status_code=200)
    async def destroy(
        self,
        request: AnyRequest,
        tenant: CurrentTenant,
        key_id: FromPath[UUID],
        with_descendants: FromQuery[bool] = False,
    ) -> AnyResponse:
        key, made = await api_keys.revoke(tenant, key_id, with_descendants=with_descendants)
        toast = f"{quoted(key.name)} was revoked"
        if made:
            which = "the key" if len(made) == 1 else f"the {len(made)} keys"
            toast += f", {'along with' if with_descendants else 'but not'} {which} that came from it"
        return ask_first(request, _build_question(key, made), Redirect(path_in(tenant, "api-keys"), f"{toast}."))


def _build_question(key: ApiKey, made: list[ApiKey]) -> Question:
    consequences, option = ["Any application that uses it is refused from now on."], None
    if made:
        keys = pluralize(len(made), "working key")
        consequences.append(f"{keys} came from it, directly or through another: {join_words([k.label for k in made])}.")
        consequences.append("Keep what came from it if a program rotates its key. If this one has leaked, revoke all.")
        option = ("with_descendants", f"Also revoke {'that key' if len(made) == 1 else 'those keys'}")
    return Question(f"Revoke the key {quoted(key.name)}?", consequences, "Revoke", option=option)


def _render_form(
    tenant: Tenant, member: Member, form: Form, secret: str = "", sample: sample_calls.Sample | None = None
) -> View:
    applies = {
        Scope.ADMINISTER: tenant.organization.is_platform_admin,
        Scope.MANAGE_BILLING: bool(tenant.settings.stripe),
    }
    offered = {scope for scope in list_scopes(member.role) if applies.get(scope, True)}
    scopes = {scope: text for scope, text in labels.developers.SCOPE.items() if scope in offered}
    context: dict[str, Any] = {"secret": secret, "sample": sample, "scopes": scopes}
    return View("developers/api_keys/new.html", fragment="_form.html", form=form, **context)
