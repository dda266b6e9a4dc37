"""Reads the column `reader_choices` of Postwren's own export."""

from datetime import timedelta

import msgspec

from app.audience.subscribers.people import Person, ReaderChoices, Topic
from app.audience.tags import tags
from app.core import clock
from app.core.inputs import BadValue, moment
from app.models.audience import Status

# Readers can pause for six months at most.
_LONGEST_PAUSE = timedelta(days=366)
_decoder = msgspec.json.Decoder(ReaderChoices)


def read(person: Person, cell: str) -> None:
    """Adds the choices in the cell to the person's. They can only restrict what the person gets."""
    try:
        person.choose(_parse(cell))
    except BadValue:
        # The row of someone who is stopped is imported without the cell, which may have held an unsubscribe.
        if person.status.is_stopped:
            person.restrict_to(Status.UNSUBSCRIBED)
        raise


def _parse(cell: str) -> ReaderChoices:
    try:
        choices = _decoder.decode(cell)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise BadValue("This is not as Postwren exports it, so what the reader chose is unclear.") from None
    if max(len(choices.topics), len(choices.left_topics)) > tags.MAX_TAGS:
        raise BadValue(f"This names more than {tags.MAX_TAGS:,} topics.")
    choices.topics = [
        Topic(tags.name_rule(topic.name), tags.display_name_rule(topic.display_name), topic.is_active)
        for topic in choices.topics
    ]
    choices.left_topics = [tags.name_rule(name) for name in choices.left_topics]
    until = moment(choices.paused_until)
    if until and until > clock.now() + _LONGEST_PAUSE:
        raise BadValue("The pause ends more than a year from now.")
    choices.paused_until = until if until and until > clock.now() else None
    return choices
