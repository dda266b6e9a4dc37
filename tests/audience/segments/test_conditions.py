"""What holds for every type of condition in the registry, and so for a new one with no further test."""

from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, strategies
from sqlalchemy import Integer, cast, func, select, text

from app.audience.segments import embedding
from app.audience.segments.conditions import CONDITION_TYPES, FIELD
from app.audience.segments.operators import Comparison, Operator, ValueKind
from app.core.inputs import BadValue
from app.models.audience import Subscriber
from app.models.handles import ORGANIZATION_ID

NOW = datetime(2024, 3, 10, 12, tzinfo=UTC)
AWKWARD = """it's "a" \\' \\\\ :org \\:org ::x %s %(org)s $1 $$ {0} -- /* __[POSTCOMPILE_a] 🎉"""
SAMPLES = {ValueKind.TEXT: AWKWARD, ValueKind.NUMBER: "-1.5", ValueKind.DAYS: "7", ValueKind.DATE: "2024-03-01"}


async def list_samples(tenant, kind):
    """Each operator with a value that the type takes."""
    choices, samples = list(await kind.list_choices(tenant) or []), []
    for operator in kind.operators:
        with suppress(BadValue):  # A type's own rule may refuse the sample.
            samples.append(
                (operator, kind.parse_value(operator, choices[0] if choices else SAMPLES.get(operator.kind)))
            )
    return samples


async def test_every_condition_is_true_or_false_and_the_same_in_raw_sql(site, acme):
    await acme.add_subscriber("ann@example.com", await acme.add_tag("news"), first_name="A", fields={AWKWARD: AWKWARD})
    await acme.send()
    await site.deliver()
    await acme.add_subscriber("bo@example.com")

    async with acme.tenant() as tenant:
        for kind in CONDITION_TYPES:
            for operator, value in await list_samples(tenant, kind):
                condition = kind.build(operator, value, AWKWARD, NOW)
                # The tenant checks here that each table in it is tied to the subscriber or the organization.
                query = select(Subscriber.email, condition).where(Subscriber.organization_id == ORGANIZATION_ID)
                bound = dict((await tenant.execute(query)).all())
                raw = f"SELECT email, {embedding.render(condition)} FROM subscribers s WHERE organization_id = :org"

                assert None not in bound.values(), (kind.name, operator)
                assert sorted((await tenant.sql(raw)).all()) == sorted(bound.items()), (kind.name, operator)


async def test_every_condition_is_in_the_builder_and_in_openapi(acme, api):
    offered = (await acme.owner.get("segments/new")).all("[name=subject] option")
    schemas = (await api.request("GET", "openapi.json")).json()["components"]["schemas"]

    assert offered == [kind.label for kind in CONDITION_TYPES if kind is not FIELD]
    assert schemas["Subject"]["enum"] == [kind.name for kind in CONDITION_TYPES]


@pytest.mark.parametrize(
    ("column", "operator", "value", "expected"),
    [
        (func.length(Subscriber.email), "equals", "15", True),
        (cast(Subscriber.is_untracked, Integer), "more_than", "0", False),
        (Subscriber.is_untracked, "is_no", "", True),
        (Subscriber.is_untracked, "is_yes", "", False),
        (Subscriber.created_at, "is_set", "", True),
        (Subscriber.created_at, "before", "2024-03-01", False),
    ],
)
async def test_operators_apply_to_columns_that_are_not_text(site, acme, column, operator, value, expected):
    await acme.add_subscriber("ann@example.com")

    condition = Comparison(Operator(operator), value, "", NOW).apply_to(column)

    assert await site.value(f"SELECT {embedding.render(condition)} FROM subscribers s") is expected


@given(strategies.text() | strategies.text("'\\:%$()s1org"))
def test_text_in_an_embedded_condition_has_nothing_that_sql_or_a_driver_reads(value):
    rendered = embedding.render(Subscriber.first_name == value)

    assert rendered.count("'") == 2
    assert not set(rendered) & set(":%$")
    assert not text(rendered).compile().params


def test_a_value_that_cannot_be_quoted_safely_is_refused():
    with pytest.raises(Exception, match="cannot hold a value of type dict"):
        embedding.render(Subscriber.fields.contains({"a": ":org"}))
