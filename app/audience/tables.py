"""The plain tables behind the models, for statements that are built once and need nothing from the ORM."""

from app.models import accounts, audience, consent, sending
from app.models.base import Base

_TABLES = Base.metadata.tables

ORGANIZATIONS = _TABLES[accounts.Organization.__tablename__]
SUBSCRIBERS = _TABLES[audience.Subscriber.__tablename__]
TAGS = _TABLES[audience.Tag.__tablename__]
SUBSCRIBER_TAGS = _TABLES[audience.SubscriberTag.__tablename__]
HISTORY = _TABLES[consent.HistoryEntry.__tablename__]
CONSENT_RECORDS = _TABLES[consent.ConsentRecord.__tablename__]
SUPPRESSIONS = _TABLES[consent.Suppression.__tablename__]
TOPIC_OPT_OUTS = _TABLES[consent.TopicOptOut.__tablename__]
KEPT_CHOICES = _TABLES[consent.KeptChoices.__tablename__]
CONTACT_CHANGES = _TABLES[sending.ContactChange.__tablename__]
