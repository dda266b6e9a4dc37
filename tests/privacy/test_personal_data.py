"""Every table that can hold a person says how it is exported and erased."""

import re

import pytest
from sqlalchemy import Column, ForeignKey, MetaData, Table, Text, Uuid
from sqlalchemy.dialects.postgresql import INET

from app.models import person
from app.models.base import Base
from app.models.person import Export, PersonalData

PERSONAL_NAME = re.compile(
    r"(^|_)(e?mail|address|phone|phone_number|ip|user_agent|(first|last)_name|recipient|subscriber_id|email_send_id)"
    r"(e?s)?(_hash(es)?)?$"
)
DECLARED = {mapper.local_table: mapper.class_.personal_data() for mapper in Base.registry.mappers}


def is_personal(column):
    links_to_subscriber = any(key.target_fullname == "subscribers.id" for key in column.foreign_keys)
    return links_to_subscriber or isinstance(column.type, INET) or bool(PERSONAL_NAME.search(column.name))


def list_faults(table, declared):
    if declared is None:
        return [f"{column} holds a person: give its model `personal_data`" for column in table.c if is_personal(column)]
    faults = [f"{table} gives no reason" for each in (declared.export, declared.erase) if each == ""]
    needs_rows = not isinstance(declared.erase, str) or isinstance(declared.export, Export)
    if needs_rows and declared.rows is PersonalData.rows:
        faults.append(f"{table} does not say which `rows` are the person's")
    on_delete = {key.ondelete.split(" (")[0] for key in table.foreign_keys if key.target_fullname == "subscribers.id"}
    for claim, action in ((person.CASCADE, "CASCADE"), (person.UNLINK, "SET NULL")):
        if declared.erase is claim and action not in on_delete:
            faults.append(f"{table} has no link to subscribers with ON DELETE {action}")
    return faults


def test_every_table_that_holds_a_person_says_how_it_is_exported_and_erased():
    assert set(DECLARED) == set(Base.metadata.tables.values())
    assert [fault for table, declared in DECLARED.items() for fault in list_faults(table, declared)] == []


@pytest.mark.parametrize(
    ("name", "details"),
    [
        ("email", [Text]),
        ("reply_address", [Text]),
        ("email_hash", [Text]),
        ("phone", [Text]),
        ("subscriber_ids", [Uuid]),
        ("came_from", [INET]),
        ("referrer_id", [Uuid, ForeignKey("subscribers.id")]),
    ],
)
def test_a_new_table_that_does_not_say_is_found(name, details):
    table = Table("referrals", MetaData(), Column("code", Text), Column(name, *details))

    assert list_faults(table, None) == [f"referrals.{name} holds a person: give its model `personal_data`"]


def test_a_declaration_that_would_erase_nothing_is_found():
    table = Table("referrals", MetaData(), Column("subscriber_id", Uuid))

    assert list_faults(table, PersonalData(export=Export("referrals", table.select()), erase=person.CASCADE)) == [
        "referrals does not say which `rows` are the person's",
        "referrals has no link to subscribers with ON DELETE CASCADE",
    ]


def test_no_two_parts_of_the_export_share_a_name():
    names = [each.export.name for each in DECLARED.values() if each and isinstance(each.export, Export)]

    assert len(names) == len(set(names))
