"""The question before something that others may use is deleted. It lists those, as they are at the click."""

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

# Each one's noun, the attribute that names it, and what deleting it always does.
_KINDS = {
    Tag: ("tag", "label", "It is taken off everyone who has it. The subscribers and their history stay."),
    Segment: ("segment", "name", "Its subscribers stay on your list."),
    FieldDefinition: ("field", "label", "Subscribers keep their values, without a type."),
    Template: ("template", "name", "Campaigns that were already sent keep their own copy."),
    Image: ("picture", "alt", "Its address stops working. This cannot be undone."),
}


async def ask_unless_confirmed(request: AnyRequest, tenant: Tenant, used: Used) -> AnyResponse | None:
    """The question, until it has been answered."""
    noun, naming, consequence = _KINDS[type(used)]
    named, found = f"{noun} {quoted(getattr(used, naming))}", await uses.list_uses(tenant, used)
    blocking = [use for use in found if use.blocks_deletion]
    if blocking:
        title = f"The {named} cannot be deleted yet"
        question = Question(title, ["Change or delete what needs it first:"], yes=None, uses=blocking)
    else:
        question = Question(f"Delete the {named}?", [consequence], "Delete anyway" if found else "Delete", uses=found)
    return confirmations.ask_unless_confirmed(request, question)
