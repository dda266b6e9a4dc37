"""SQL functions for time-ordered ids and for searching subscribers. They need no extension."""

from alembic import op

revision = "0001"
down_revision = None

# A random UUID under 48 bits of milliseconds and the version digit. Postgres 18 has this built in.
UUID_V7 = """
    CAST(
        lpad(to_hex(floor(extract(epoch FROM clock_timestamp()) * 1000)::bigint), 12, '0')
        || '7' || substr(gen_random_uuid()::text, 16) AS uuid
    )
"""

# Lower case without accents. Some letters, such as ø and ß, do not come apart into a letter and its accent.
FOLDED = r"""
    CREATE FUNCTION folded(content text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN CASE WHEN octet_length(content) = length(content) THEN lower(content) ELSE
        replace(replace(replace(replace(
            translate(
                regexp_replace(lower(normalize(content, NFKD)), '[\u0300-\u036f]', '', 'g'), 'øłđðħıς', 'olddhiσ'
            ),
        'ß', 'ss'), 'æ', 'ae'), 'œ', 'oe'), 'þ', 'th')
    END
"""

# Split at spaces and ASCII punctuation. Postgres's own parser would keep an address as one word.
WORDS_OF = r"""
    CREATE FUNCTION words_of(content text) RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
    RETURN array_remove(
        regexp_split_to_array(folded(content), '[\u0001-\u002f\u003a-\u0040\u005b-\u0060\u007b-\u007f\u2019]+'), ''
    )
"""


def upgrade() -> None:
    is_built_in = op.get_bind().dialect.server_version_info >= (18,)
    body = "uuidv7()" if is_built_in else UUID_V7
    op.execute(f"CREATE FUNCTION uuid_v7() RETURNS uuid LANGUAGE sql VOLATILE PARALLEL SAFE RETURN {body}")
    op.execute(FOLDED)
    op.execute(WORDS_OF)
    op.execute("""
        CREATE FUNCTION search_words(content text) RETURNS tsvector LANGUAGE sql IMMUTABLE PARALLEL SAFE
        RETURN array_to_tsvector(words_of(content))
    """)
    op.execute("""
        CREATE FUNCTION search_query(content text) RETURNS tsquery LANGUAGE sql IMMUTABLE PARALLEL SAFE
        RETURN (
            SELECT string_agg(quote_literal(left(word, 100)) || ':*', ' & ')::tsquery
            FROM unnest(words_of(content)) AS word
        )
    """)


def downgrade() -> None:
    op.execute("DROP FUNCTION search_query, search_words, words_of, folded, uuid_v7")
