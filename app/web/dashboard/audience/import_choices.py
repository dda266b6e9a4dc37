"""The form on an import's preview.

A control is named `option|value shown|subject`. So only what someone changed becomes an option, even if the file has
been read anew since the form was drawn.
"""

from dataclasses import replace
from typing import Any

from app.imports.consent.statuses import answer_name
from app.imports.jobs.previews import Preview
from app.imports.options import ImportOptions, Question
from app.models.audience import Status
from app.web.forms.forms import Form

_MAPPINGS = ("columns", "status_words", "parts", "answers")


def to_form(options: ImportOptions) -> Form:
    return Form(**{name: getattr(options, name) for name in ("tag", "status", "encoding", "fire_triggers")})


def list_questions(preview: Preview) -> list[Question]:
    """The preview's questions, except those about single values, which each column's table asks."""
    in_tables = ("answers", "status_words") if preview.status_columns else ()
    return [question for question in preview.questions if question.option not in in_tables]


def get_answer(question: Question, options: ImportOptions) -> str | None:
    """The answer that the options give, which may be newer than the preview's own."""
    given = getattr(options, question.option)
    if isinstance(given, list):
        return next((heading for heading in given if heading in question.choices), question.answer)
    answer: str | None = given.get(question.name) if isinstance(given, dict) else given
    return answer or question.answer


def read(form: Form, before: ImportOptions) -> ImportOptions:
    chosen: dict[str, Any] = {name: dict(getattr(before, name)) for name in _MAPPINGS}
    for control in (name for name in form.names() if name.count("|") >= 2):
        (option, shown, name), value = control.split("|", 2), form.value(control)
        is_given = value.replace("|", "") != shown
        if option in ("proposals", "answers"):  # A proposal is no answer until it is accepted.
            if form.value("unrelated") and name.startswith(answer_name(form.value("unrelated"), "")):
                value, is_given = Status.ACTIVE, True
            is_given |= option == "proposals" and bool(form.value("accepted"))
            option = "answers"
        if not is_given:
            continue
        if option in _MAPPINGS:
            chosen[option][name] = value
        elif option == "email_columns":
            headings = chosen.get(option, before.email_columns)
            others = (heading for heading in headings if heading.replace("|", "") != shown)
            chosen[option] = list(dict.fromkeys([*others, value]))
        elif option in ("date_order", "decimal_mark"):
            chosen[option] = value
    plain: dict[str, Any] = {name: form.value(name) for name in ("tag", "status", "encoding")}
    return replace(before, fire_triggers=bool(form.value("fire_triggers")), **plain, **chosen)
