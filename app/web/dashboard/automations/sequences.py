"""Sequences: building their steps, switching them on and off, and who is in them."""

from typing import Any
from uuid import UUID

from litestar import Controller, delete, get, post
from litestar.params import FromPath, FromQuery

from app.accounts.permissions import Permission
from app.automations import obstacles, sequences, waiting_mail
from app.automations.sequences import SequenceDetails
from app.core.text.words import quoted
from app.models.automations import RunStatus, Sequence
from app.models.handles import Tenant
from app.web.access import CHANGES_NOTHING, needs
from app.web.dashboard.automations import step_builder
from app.web.dashboard.automations.step_builder import Row
from app.web.forms.forms import Form
from app.web.request_context import CurrentTenant, SubmittedForm
from app.web.responses import AnyResponse, Redirect, View, path_in

_START_FIELDS = ("start", "tag_id", "event_name")


class SequencesController(Controller):
    path = "/sequences"

    @get(opt=needs(Permission.VIEW_MAIL))
    async def index(self, tenant: CurrentTenant) -> AnyResponse:
        found = (await sequences.list_slice(tenant)).rows
        return View(
            "automations/sequences/index.html",
            sequences=found,
            choices=await step_builder.list_choices(tenant),
            obstacles=await obstacles.list_by_sequence(tenant),
        )

    @get("/new", opt=needs(Permission.SEND_MAIL))
    async def new(self, tenant: CurrentTenant) -> AnyResponse:
        return await _render_form(tenant, Form(**step_builder.to_inputs([Row()])))

    @post(opt=needs(Permission.SEND_MAIL))
    async def create(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        with form:
            sequence = await sequences.create(tenant, form.read(SequenceDetails), step_builder.parse_steps(form))
            return Redirect(path_in(tenant, "sequences", sequence.id), "It is saved, and off until you turn it on.")
        return await _render_form(tenant, form)

    @post("/steps", opt=needs(Permission.SEND_MAIL, CHANGES_NOTHING))
    async def redraw(self, tenant: CurrentTenant, form: SubmittedForm) -> AnyResponse:
        rows = step_builder.apply_edit(step_builder.read(form), form.value("edit"))
        await step_builder.count_people(tenant, rows)
        choices = await step_builder.list_choices(tenant)
        return View("automations/sequences/_steps.html", form=form, rows=rows, choices=choices)

    @get("/{sequence_id:uuid}", opt=needs(Permission.VIEW_MAIL))
    async def show(self, tenant: CurrentTenant, form: SubmittedForm, sequence_id: FromPath[UUID]) -> AnyResponse:
        sequence = await tenant.get(Sequence, sequence_id)
        status = next((each for each in RunStatus if each == form.value("status")), RunStatus.RUNNING)
        page, people = await sequences.list_runs_page(tenant, sequence, status, form.value("page"))
        steps = await sequences.list_steps(tenant, sequence)
        return View(
            "automations/sequences/show.html",
            sequence=sequence,
            steps=[(step, Row.from_step(step)) for step in steps],
            steps_by_id={step.id: step for step in steps},
            obstacles=(await obstacles.list_by_sequence(tenant, sequence)).get(sequence.id, {}),
            waiting_mails=await waiting_mail.count(tenant, sequence),
            run_counts=await sequences.count_runs(tenant, sequence),
            choices=await step_builder.list_choices(tenant),
            status=status,
            page=page,
            people=people,
        )

    @get("/{sequence_id:uuid}/edit", opt=needs(Permission.SEND_MAIL))
    async def edit(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> AnyResponse:
        sequence = await tenant.get(Sequence, sequence_id)
        return await _render_form(tenant, await _build_form(tenant, sequence), sequence)

    @post("/{sequence_id:uuid}", opt=needs(Permission.SEND_MAIL))
    async def update(self, tenant: CurrentTenant, form: SubmittedForm, sequence_id: FromPath[UUID]) -> AnyResponse:
        sequence = await tenant.get(Sequence, sequence_id, lock=True)
        with form:
            form.merge(await _build_form(tenant, sequence), steps=step_builder.FIELDS, start=_START_FIELDS)
            await sequences.update(tenant, sequence_id, form.read(SequenceDetails), step_builder.parse_steps(form))
            return Redirect(path_in(tenant, "sequences", sequence_id), "Saved.")
        return await _render_form(tenant, form, sequence)

    @post("/{sequence_id:uuid}/activation", opt=needs(Permission.SEND_MAIL))
    async def turn_on(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> AnyResponse:
        await sequences.set_active(tenant, sequence_id, is_active=True)
        but = ", but cannot send every mail" if sequence_id in await obstacles.list_by_sequence(tenant) else ""
        return Redirect(path_in(tenant, "sequences", sequence_id), f"It is on{but}.")

    @delete("/{sequence_id:uuid}/activation", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def turn_off(self, tenant: CurrentTenant, sequence_id: FromPath[UUID]) -> AnyResponse:
        await sequences.set_active(tenant, sequence_id, is_active=False)
        toast = "It is off. Those who are in it stay where they are."
        return Redirect(path_in(tenant, "sequences", sequence_id), toast)

    @delete("/{sequence_id:uuid}", status_code=200, opt=needs(Permission.SEND_MAIL))
    async def destroy(
        self, tenant: CurrentTenant, form: SubmittedForm, sequence_id: FromPath[UUID], counted: FromQuery[str] = ""
    ) -> AnyResponse:
        with form:
            sequence = await sequences.delete(tenant, sequence_id, counted)
            return Redirect(path_in(tenant, "sequences"), f"{quoted(sequence.name)} was deleted.")
        return Redirect(path_in(tenant, "sequences", sequence_id), form.problem)


async def _build_form(tenant: Tenant, sequence: Sequence) -> Form:
    rows = [Row.from_step(step) for step in await sequences.list_steps(tenant, sequence)]
    return Form.from_row(SequenceDetails, sequence, **step_builder.to_inputs(rows))


async def _render_form(tenant: Tenant, form: Form, sequence: Sequence | None = None) -> View:
    rows = step_builder.read(form)
    await step_builder.count_people(tenant, rows)
    context: dict[str, Any] = {"rows": rows, "sequence": sequence, "choices": await step_builder.list_choices(tenant)}
    return View("automations/sequences/edit.html", fragment="_form.html", form=form, **context)
