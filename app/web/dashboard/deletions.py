"""The confirmation before deleting something that may be in use. It lists the uses as they are at the click."""

from app.audience import uses
from app.audience.uses import Used
from app.core.text.words import quoted
from app.models.audience import Tag
from app.models.handles import Tenant
from app.models.mail import Template
from app.models.readers import Image
from app.models.segments import FieldDefinition, Segment
from app.web.forms import confirmations
from app.web.forms.confirmations import Question
from app.web.request_context import AnyRequest
from app.web.responses import AnyResponse

# For each model: its noun, the attribute that names a row, and what deleting it always does.
_KINDS = {
    Tag: ("tag", "label", "It is taken off everyone who has it. The subscribers and their history stay."),
    Segment: ("segment", "name", "Its subscribers stay on your list."),
    FieldDefinition: ("field", "label", "Subscribers keep their values, without a type."),
    Template: ("template", "name", "Campaigns that were already sent keep their own copy."),
    Image: ("picture", "alt", "Its address stops working. This cannot be undone."),
}


async def ask_unless_confirmed(request: AnyRequest, tenant: Tenant, used: Used) -> AnyResponse | None:
    """The question as a response, or None once it is confirmed."""
    noun, attribute, consequence = _KINDS[type(used)]
    subject, found = f"{noun} {quoted(getattr(used, attribute))}", await uses.list_uses(tenant, used)
    blocking = [use for use in found if use.blocks_deletion]
    if blocking:
        title = f"The {subject} cannot be deleted yet"
        question = Question(title, ["Change or delete what needs it first:"], yes=None, uses=blocking)
    else:
        question = Question(f"Delete the {subject}?", [consequence], "Delete anyway" if found else "Delete", uses=found)
    return confirmations.ask_unless_confirmed(request, question)
