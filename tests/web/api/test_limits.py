"""The OpenAPI document gives a limit for everything that a request can hold, and each limit is true."""

import re

from app.core.config.setting_values import Rate
from app.web.api import openapi
from tests.support.api_limits import KEYWORDS, create_rows, list_fields, try_limit

_UPPER_BOUNDS = {"maxLength", "maximum", "maxItems", "enum", "format"}
# Why some fields have no limit but the request's size, by a pattern for their places.
_UNLIMITED = {
    r".*\.(template_id|price_id)|.*\?(cursor|token|expand)": "It is looked up or decoded, and not stored.",
    r".*\.remove_metadata(\[\])?": "It names keys to drop, and is not stored.",
    r"TagFilter\.(exclude_)?segments|.*\.(scopes|events)": "Each item must exist, and repeats are dropped.",
    r".*\.(scheduled_at|time_zone|encoding)|.*Subscriber.*\.locale|.*\?created_(after|before)": "It is parsed.",
    r"Condition\.(key|value)": "Its limit depends on the condition's subject and operator.",
    r"Step\.(waiting|passed)|SendOptions\.batch_size": "It is accepted and not used.",
    r".*\?filename": "A long one is shortened.",
    r".*\?options": "It is JSON, whose fields have the limits of OptionsChange.",
}


def test_every_text_number_and_list_has_a_limit_or_a_reason_for_none():
    unlimited = {
        field.place
        for field in list_fields(openapi.document())
        if field.schema["type"] not in ("boolean", "object") and not _UPPER_BOUNDS & field.schema.keys()
    }

    excused = {pattern: {place for place in unlimited if re.fullmatch(pattern, place)} for pattern in _UNLIMITED}

    assert unlimited == set().union(*excused.values())
    assert [pattern for pattern, places in excused.items() if not places] == []


async def test_a_value_at_each_limit_passes_and_one_past_it_is_refused(site):
    site.configure(api_rate=Rate(1_000_000, 60), allow_private_destinations=True)
    operators = await site.organization("Operators", is_platform_admin=True)
    api = await operators.api_client()
    ids = await create_rows(api, operators.id)
    limits = [(field, word) for field in list_fields(openapi.document()) for word in KEYWORDS if word in field.schema]

    for field, keyword in limits:
        await try_limit(api, ids, field, keyword)

    assert len(limits) > 200
