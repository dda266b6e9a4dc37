"""Every form of statement through a `Tenant` is either refused, or reaches only that organization's rows."""

import pytest
from sqlalchemy import (
    column,
    delete,
    exists,
    func,
    literal,
    literal_column,
    or_,
    select,
    table,
    text,
    true,
    union_all,
    update,
)
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import aliased

from app.models import isolation
from app.models.accounts import Organization
from app.models.audience import FormerAddress, Note, Subscriber
from app.models.handles import ORGANIZATION_ID
from app.models.isolation import UnscopedStatement
from app.models.sending import BounceMailbox

people, notes, former = Subscriber.__table__, Note.__table__, FormerAddress.__table__
twin, Twin = people.alias(), aliased(Subscriber)
is_own = people.c.organization_id == ORGANIZATION_ID
has_note = notes.c.subscriber_id == people.c.id
own_ids = select(people.c.id).where(is_own).cte()
noted = select(notes.c.subscriber_id).where(has_note).lateral()
COPIED = ["organization_id", "subscriber_id", "email"]
ACME = "ann@acme.example"


def copy(query):
    return insert(FormerAddress).from_select(COPIED, query, include_defaults=False).returning(FormerAddress.email)


def rename(target):
    return update(target).values(first_name="Changed")


def upsert(theirs, **options):
    row = insert(Subscriber).values(id=theirs.id, organization_id=ORGANIZATION_ID, email="x", status="active")
    return row.on_conflict_do_update(index_elements=["id"], set_={"first_name": "Changed"}, **options)


# Each gives the addresses that it reached. A note's content is its subscriber's address.
ALLOWED = {
    "model": select(Subscriber.email),
    "aliased model": select(Twin.email),
    "joined models": select(Note.content).join(Subscriber, true()),
    "model in a subquery": select(select(Subscriber.email).subquery()),
    "model in a scalar subquery": select(select(func.string_agg(Subscriber.email, ",")).scalar_subquery()),
    "model in a CTE": select(select(Subscriber.email).cte()),
    "union of models": union_all(select(Subscriber.email), select(Note.content)),
    "model's update": rename(Subscriber).returning(Subscriber.email),
    "model's delete": delete(Note).returning(Note.content),
    "model's update in a CTE": select(rename(Subscriber).returning(Subscriber.email).cte()),
    "insert from a model": copy(select(Subscriber.organization_id, Subscriber.id, Subscriber.email)),
    "table": select(people.c.email).where(is_own),
    "join along a link": select(notes.c.content).join(people, has_note).where(is_own),
    "join on the organization": select(twin.c.email).where(twin.c.organization_id == people.c.organization_id, is_own),
    "outer join": select(notes.c.content).select_from(people.outerjoin(notes, has_note)).where(is_own),
    "correlated subquery": select(people.c.email).where(is_own, exists().where(has_note)),
    "join to a CTE": select(notes.c.content).where(notes.c.subscriber_id == own_ids.c.id),
    "table's update in a CTE": select(rename(people).where(is_own).returning(people.c.email).cte()),
    "delete along a link": delete(notes).where(has_note, is_own).returning(notes.c.content),
    "insert from a table": copy(select(ORGANIZATION_ID, people.c.id, people.c.email).where(is_own)),
    "plain SQL": text("SELECT email FROM subscribers WHERE organization_id = :org"),
}

REFUSED = {
    "table": select(people.c.email),
    "table by its name": select(table("subscribers", column("email"))),
    "table in text": select(column("email")).select_from(text("subscribers")),
    "organizations": select(Organization.__table__.c.slug),
    "alias": select(twin.c.email).where(is_own, twin.c.first_name == people.c.first_name),
    "subquery": select(select(people.c.email).subquery()),
    "exists": select(Note.id).where(exists().where(people.c.email != Note.content)),
    "one branch of a union": union_all(select(Note.content), select(people.c.email)),
    "filter under OR": select(people.c.email).where(or_(is_own, people.c.email != "")),
    "negated filter": select(people.c.email).where(~is_own),
    "filter in an outer join's ON": select(people.c.email).outerjoin(notes, has_note & is_own),
    "filter in a full join's ON": select(people.c.email).join(notes, has_note & is_own, full=True),
    "filter in a subquery": select(people.c.email).where(~exists().where(has_note, is_own)),
    "tables that only limit each other": select(people.c.email).join(notes, has_note),
    "the same through LATERAL": select(people.c.email).join(noted, noted.c.subscriber_id == people.c.id),
    "join on an id that is no link": select(former.c.email).where(former.c.subscriber_id == people.c.id, is_own),
    "update": rename(people),
    "update from another model": update(Note).values(content=Subscriber.email).where(Subscriber.email != Note.content),
    "update in a CTE": select(literal(1)).add_cte(rename(people).cte()),
    "delete": delete(notes),
    "delete in a CTE": select(delete(notes).returning(notes.c.content).cte()),
    "insert from a table": copy(select(ORGANIZATION_ID, people.c.id, people.c.email)),
    "insert for no organization": insert(former).values(email="x"),
    "plain SQL": text("SELECT email FROM subscribers"),
    "plain SQL that only names the organization": text("SELECT email, CAST(:org AS uuid) FROM subscribers"),
    "plain SQL in a column": select(literal_column("(SELECT max(email) FROM subscribers)")),
    "sample of a table": select(people.tablesample(100).c.email),
    "table in which the organization is optional": select(BounceMailbox),
    "plain SQL in a condition": select(Note.id).where(text("EXISTS (SELECT FROM subscribers)")),
}


@pytest.fixture
async def theirs(acme, rival):
    """The rival's subscriber. Each organization has one, with a note."""
    for team, email in ((acme, ACME), (rival, "bob@rival.example")):
        subscriber = await team.add_subscriber(email)
        async with team.tenant() as tenant:
            await tenant.add(Note(subscriber_id=subscriber.id, author="", content=email, source="admin"))
    return subscriber


async def is_refused(tenant, statement, rows=None):
    try:
        await tenant.db.execute(statement, rows)
    except UnscopedStatement:
        return True
    return False


async def test_a_limited_statement_reaches_only_its_own_rows(acme, theirs):
    for name, statement in ALLOWED.items():
        async with acme.tenant() as tenant:
            assert set(await tenant.db.scalars(statement)) == {ACME}, name
            await tenant.transaction.discard()


async def test_any_other_is_refused(acme, theirs):
    async with acme.tenant() as tenant:
        assert [name for name, statement in REFUSED.items() if not await is_refused(tenant, statement)] == []
        with pytest.raises(UnscopedStatement):
            await tenant.db.connection()
        with pytest.raises(UnscopedStatement, match=r"subscribers\.organization_id == ORGANIZATION_ID"):
            await tenant.execute(select(Subscriber.email))


async def test_a_statement_that_passed_is_refused_with_another_organizations_id(acme, theirs):
    def statements(organization_id):
        row = {"organization_id": organization_id, "subscriber_id": theirs.id, "email": "x"}
        own_row = row | {"organization_id": acme.id}
        return [
            (select(people).where(people.c.organization_id == organization_id), None),
            (insert(FormerAddress).values(row), None),
            (insert(FormerAddress).values([own_row, row]), None),
            (insert(FormerAddress), row),
            (insert(FormerAddress), [own_row, row]),
            (insert(former), [own_row, row]),
            (
                select(
                    insert(former).values(**row, id=func.uuid_v7(), created_at=func.now()).returning(former.c.id).cte()
                ),
                None,
            ),
            (copy(select(literal(organization_id), Subscriber.id, Subscriber.email)), None),
        ]

    async with acme.tenant() as tenant:
        assert [await is_refused(tenant, *each) for each in statements(acme.id)] == [False] * 8
        assert [await is_refused(tenant, *each) for each in statements(theirs.organization_id)] == [True] * 8


async def test_a_write_by_id_cannot_reach_another_organizations_row(acme, rival, theirs):
    async with acme.tenant() as tenant:
        assert await is_refused(tenant, upsert(theirs))
        assert not await is_refused(tenant, upsert(theirs, where=is_own))
        assert await is_refused(tenant, update(Subscriber), [{"id": theirs.id, "first_name": "Changed"}])
        assert await is_refused(tenant, update(Note).values(organization_id=theirs.organization_id))

    assert (await rival.subscriber(theirs.email)).first_name == ""


async def test_a_statement_that_is_built_once_serves_each_tenant_and_is_read_once(acme, rival, theirs, monkeypatch):
    statement, checks = select(Subscriber.email.label("once")).where(is_own), []
    check = isolation._Checker.check
    monkeypatch.setattr(isolation._Checker, "check", lambda self: checks.append(check(self)))

    for team, email in ((acme, ACME), (rival, theirs.email)):
        async with team.tenant() as tenant:
            assert (await tenant.execute(statement)).scalar_one() == email

    assert len(checks) == 1


async def test_an_update_that_names_the_organization_reaches_loaded_rows(acme, theirs):
    async with acme.tenant() as tenant:
        ann = await tenant.find(Subscriber, email=ACME)
        await tenant.db.execute(rename(Subscriber).where(Subscriber.organization_id == ORGANIZATION_ID))

        assert ann.first_name == "Changed"


async def test_the_short_forms_see_only_the_tenant(acme, theirs):
    await acme.add_subscriber("zoe@acme.example")

    async with acme.tenant() as tenant:
        rows = await tenant.list_rows(Subscriber, Subscriber.email != "", order_by=Subscriber.email.desc())
        assert [row.email for row in rows] == ["zoe@acme.example", ACME]
        assert await tenant.find(Subscriber, email=theirs.email) is None
        assert [await tenant.exists(Subscriber, email=email) for email in (ACME, theirs.email)] == [True, False]
        await tenant.db.delete(rows[0])
        assert await tenant.count(Subscriber) == 1
