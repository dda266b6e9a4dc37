"""Confirmations whose words come from what the action really does, where `hx-confirm` knows only what the page knew.

A handler does the work, describes it in a `Question`, and returns `ask_first(request, question, response)`. Until the
browser has confirmed these very words, it gets the question as a 409, which rolls the work back. So if the
consequences change while the question is open, a new one is asked. `static/js/confirmations.js` is the other half.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from app.audience.uses import Use
from app.web.request_context import AnyRequest
from app.web.responses import AnyResponse, View


@dataclass(frozen=True)
class Question:
    title: str
    consequences: list[str]
    yes: str | None  # None if it cannot be done, and the dialog only says why.
    is_grave: bool = True
    # The name and the label of a checkbox. If it is ticked, the confirmed request has that value.
    option: tuple[str, str] | None = None
    # The things that the action affects, each listed with a link.
    uses: Sequence[Use] = ()

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()


def ask_first(request: AnyRequest, question: Question, response: AnyResponse) -> AnyResponse:
    return ask_unless_confirmed(request, question) or response


def ask_unless_confirmed(request: AnyRequest, question: Question) -> AnyResponse | None:
    """The question as a response, or None once it is confirmed.

    A request that does not come from the dashboard's script cannot be asked, and counts as confirmed.
    """
    if request.headers.get("Postwren-Confirmed") in (None, question.digest):
        return None
    view = View("components/_question.html", question=question)
    view.status_code, view.headers["Postwren-Question"] = 409, question.digest
    return view
