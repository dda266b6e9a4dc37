"""Confirmations whose words come from what the action really does, where `hx-confirm` knows only what the page knew.

A handler does the work, describes it in a `Question`, and returns `ask_first(request, question, answer)`. Until the
browser has confirmed these very words, it gets the question as a 409, which rolls the work back. So if the
consequences change while the question is open, a new one is asked. `static/js/questions.js` is the other half.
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
    # What else it bears on. Each is listed with a link.
    uses: Sequence[Use] = ()

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()


def ask_first(request: AnyRequest, question: Question, answer: AnyResponse) -> AnyResponse:
    return ask_unless_confirmed(request, question) or answer


def ask_unless_confirmed(request: AnyRequest, question: Question) -> AnyResponse | None:
    """A request that does not come from the dashboard's script cannot be asked, and goes through."""
    if request.headers.get("Postwren-Confirmed") in (None, question.digest):
        return None
    asking = View("components/_question.html", question=question)
    asking.status_code, asking.headers["Postwren-Question"] = 409, question.digest
    return asking
