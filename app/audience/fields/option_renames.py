"""Renaming the options of a choice. Renames map each old name to its new one.

The field remembers the old names, as embedded forms, programs and files go on sending them.
"""

from contextlib import suppress

from sqlalchemy import func, literal, update
from sqlalchemy.dialects.postgresql import JSONB

from app import events
from app.audience.fields import fields
from app.audience.tags import tags
from app.core.errors import Invalid
from app.core.inputs import BadValue, Limits, enforces, get_limits
from app.core.text.words import quoted
from app.models.audience import Subscriber
from app.models.handles import Tenant
from app.models.segments import FieldDefinition

_MAX_FORMER_NAMES = 1_000


@enforces(Limits(max_length=fields.MAX_OPTIONS, each=get_limits(fields.option_rule)))
def rule(given: dict[str, str]) -> dict[str, str]:
    if len(given) > fields.MAX_OPTIONS:
        raise BadValue(f"Rename at most {fields.MAX_OPTIONS} options.")
    return {fields.option_rule(old): fields.option_rule(new) for old, new in given.items()}


def is_name(text: str) -> bool:
    """Whether a stored text could be an old name."""
    with suppress(BadValue):
        return bool(text) and fields.option_rule(text) == text
    return False


def validate(renames: dict[str, str], options: list[str]) -> dict[str, str]:
    """Returns the renames as `options` spells them. Each new name must be among these, and no old one may be."""
    by_folded = {option.casefold(): option for option in options}
    for old, new in renames.items():
        if new.casefold() not in by_folded:
            raise Invalid(renamed_options=f"{quoted(new)} is not one of the options.")
        if not old or (old.casefold() in by_folded and old.casefold() != new.casefold()):
            raise Invalid(renamed_options=f"{quoted(old)} cannot be renamed, as it is empty or stays an option.")
    return {old: by_folded[new.casefold()] for old, new in renames.items()}


def apply(options: list[str], renames: dict[str, str]) -> list[str]:
    by_folded = {old.casefold(): new for old, new in renames.items()}
    return [by_folded.get(option.casefold(), option) for option in options]


def list_removed(before: list[str], after: list[str]) -> list[str]:
    remaining = {option.casefold() for option in after}
    return [option for option in before if option.casefold() not in remaining]


def guess(before: list[str], after: list[str]) -> dict[str, str]:
    """Returns the renames that an edited list of options suggests, for a member to confirm."""
    gone, added = list_removed(before, after), list_removed(after, before)
    pairs = zip(gone, added, strict=True) if len(gone) == len(added) else zip(before, after, strict=False)
    return {old: new for old, new in pairs if old in gone and new in added}


def merge_former_names(known: dict[str, str], renames: dict[str, str], options: list[str]) -> dict[str, str]:
    """Returns a field's `former_options` after these renames: the option for each old name, which is case folded."""
    by_folded = {option.casefold(): option for option in options}
    names = dict(zip(known, apply(list(known.values()), renames), strict=True))
    names |= {old.casefold(): new for old, new in renames.items()}
    valid = [(old, new.casefold()) for old, new in names.items() if old not in by_folded]
    return {old: by_folded[new] for old, new in valid[-_MAX_FORMER_NAMES:] if new in by_folded}


async def update_subscribers(tenant: Tenant, definition: FieldDefinition, renames: dict[str, str]) -> None:
    """Renames the stored values. It does so at once and not by a job, so that no segment ever misses some people."""
    await tags.lock_names(tenant)  # As jobs and imports do, or this would deadlock on their rows.
    rename = func.jsonb_each_text(literal(renames, JSONB)).table_valued("key", "value")
    has_old_name = func.lower(Subscriber.fields[definition.key].astext) == func.lower(rename.c.key)
    renamed = Subscriber.fields.concat(func.jsonb_build_object(definition.key, rename.c.value))
    renaming = update(Subscriber).where(has_old_name).values(fields=renamed)
    await tenant.db.execute(renaming.execution_options(synchronize_session=False))
    events.audit(tenant, "field.options_renamed", definition, key=definition.key, options=renames)
