"""All that an organization holds about one person, as JSON. Each model's `personal_data` gives its part."""

from functools import cache
from typing import Any

from sqlalchemy import Executable, func, literal_column, select

from app import events
from app.core import clock
from app.models.handles import Tenant
from app.models.person import Export
from app.privacy import people

# The parts that come first, in this order. Any other follows them.
_ORDER = (
    *("subscriber", "former_addresses", "tags", "consent_records", "subscription_history", "notes", "mails"),
    *("opens_and_clicks", "sequences", "delivery_reports", "suppressions", "left_topics", "kept_choices", "signups"),
    *("unsubscribe_reasons", "proposed_topics", "events", "audit_log"),
)


async def export(tenant: Tenant, email: str) -> dict[str, Any]:
    parts = await list_parts(tenant, email)
    subscriber, *others = parts.pop("subscriber") or [None]
    events.audit(tenant, "organization.person_exported", tenant.organization, to=email)
    heading = {"organization": tenant.organization.name, "email": email, "exported_at": clock.now().isoformat()}
    return heading | {"subscriber": subscriber} | parts | ({"duplicates": others} if others else {})


async def list_parts(tenant: Tenant, email: str) -> dict[str, list[Any]]:
    """The person's rows, by the name of each part."""
    person = await people.find_person(tenant, email)
    row = (await tenant.db.execute(_select_parts(), person.parameters)).one()
    return {name: getattr(row, name) for name in (*_ORDER, *row._fields)}


@cache
def _select_parts() -> Executable:
    """One row, with a JSON array for each part."""
    parts = []
    for declared in people.list_declarations():
        if isinstance(declared.export, Export):
            export = declared.export
            rows = export.query.where(declared.rows if export.rows is None else export.rows).subquery()
            as_json = func.coalesce(func.json_agg(rows.table_valued()), literal_column("'[]'"))
            parts.append(select(as_json).label(export.name))
    return select(*parts)
