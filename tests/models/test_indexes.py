"""Deleting a row looks for all that point at it, which without an index reads their whole table."""

import pytest

# An index counts if it leads with the key's first column, or with all of its columns in any order. A partial one counts
# if it leaves out only the rows that point at nothing, as Postgres can use no other for that search.
UNINDEXED = """
    SELECT key.conrelid::regclass || '.' || first.attname
    FROM pg_constraint key
    JOIN pg_attribute first ON (first.attrelid, first.attnum) = (key.conrelid, key.conkey[1])
    WHERE key.contype = 'f' AND NOT EXISTS (
        SELECT FROM pg_index WHERE indrelid = key.conrelid
          AND (indkey[0] = first.attnum OR (indkey::smallint[])[0:cardinality(key.conkey) - 1] @> key.conkey)
          AND (indpred IS NULL OR pg_get_expr(indpred, indrelid) = format('(%I IS NOT NULL)', first.attname))
    )
"""
EXCEPTIONS = {
    "A user's row is blanked, and never deleted.": [
        "api_keys.made_by_id",
        "billing_history.user_id",
        "entitlements.granted_by_id",
        "invitations.inviter_id",
        "subscriber_notes.author_id",
        "subscriber_notes.editor_id",
    ],
    "Plans and prices are switched off, and never deleted.": [
        "entitlements.plan_id",
        "subscriptions.plan_id",
        "subscriptions.plan_price_id",
    ],
    "The key includes the organization, which has one row here and an index to find it.": [
        "reader_settings.logo_id",
        "trials.subscription_id",
    ],
}
EXCEPTED = {key for keys in EXCEPTIONS.values() for key in keys}


async def test_every_foreign_key_has_an_index_or_a_reason(site):
    assert {key for (key,) in await site.sql(UNINDEXED)} == EXCEPTED


@pytest.mark.parametrize(
    ("index", "counts"),
    [
        ("(note)", False),
        ("(organization_id, note, tag_id)", False),
        ("(tag_id) WHERE note = ''", False),
        ("(tag_id) WHERE tag_id IS NOT NULL", True),
        ("(tag_id, note)", True),
        ("(organization_id, tag_id)", True),
    ],
)
async def test_only_an_index_that_finds_the_rows_counts(site, index, counts):
    async with site.database.engine.connect() as connection:  # It is rolled back.
        await connection.exec_driver_sql("""
            CREATE TABLE pins (tag_id uuid, organization_id uuid, note text,
                               FOREIGN KEY (tag_id, organization_id) REFERENCES tags (id, organization_id))
        """)
        await connection.exec_driver_sql(f"CREATE INDEX ON pins {index}")
        unindexed = set((await connection.exec_driver_sql(UNINDEXED)).scalars())

    assert ("pins.tag_id" not in unindexed) is counts
