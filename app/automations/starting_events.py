"""The events that may start a trigger or a sequence."""

from app.events import EventType

STARTING_SQL = "SELECT * FROM events WHERE organization_id = :org AND id = ANY(:events) AND fires_triggers"
# Those that someone missed while they were pending. A tag that they have lost again since starts nothing.
MISSED_SQL = f"""
    SELECT v.id, v.subject, missed.type, missed.payload
    FROM ({STARTING_SQL} AND type = '{EventType.SUBSCRIBER_ACTIVATED}') v,
        jsonb_to_recordset(v.payload -> 'missed') AS missed (type text, payload jsonb)
    WHERE missed.payload ->> 'tag_id' IS NULL OR EXISTS (
        SELECT FROM subscriber_tags
        WHERE subscriber_id = v.subject AND tag_id = CAST(missed.payload ->> 'tag_id' AS uuid)
    )
"""
