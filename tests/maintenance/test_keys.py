import re

import pytest
from sqlalchemy import LargeBinary
from standardwebhooks import Webhook

from app.core.errors import Conflict, Misconfigured
from app.core.security.signing import Keys
from app.mail.bounces import mail_tokens
from app.maintenance import keys
from app.models.base import Base
from app.models.handles import across_tenants
from tests.conftest import SECRET_KEY as OLD

NEW = "the new secret key, which is also only for the tests"


async def use(site, *given):
    """As a server does when it starts."""
    site.configure(keys=Keys(given[0], given[1:]))
    async with across_tenants(site.database) as platform:
        await keys.require_known(platform)
        await keys.record_use(platform)


async def reseal(site, **options):
    async with across_tenants(site.database) as platform:
        return vars(await keys.reseal(platform, **options))


async def test_what_was_sent_and_stored_outlasts_a_rotation(site, acme, api, smtp, receiver):
    await use(site, OLD)
    await site.sql("UPDATE organizations SET tracking = true")
    endpoint = await acme.add_endpoint(receiver.url, "subscriber.unsubscribed")
    fresh = acme.fresh_token(await acme.add_subscriber("ann@example.com"))
    await acme.send(body="[Shop](https://example.com/shop)")
    await site.deliver()
    [mail], once = smtp.received, {"json": {"name": "news"}, "headers": {"Idempotency-Key": "1"}}
    tag = (await api.request("POST", "tags", **once)).json()

    await use(site, NEW, OLD)

    assert [await reseal(site), await reseal(site)] == [{"moved": 2, "lost": 0}, {"moved": 0, "lost": 0}]
    click = await site.visitor().get(re.search(r"/t/[\w-]+/[\w-]+", mail.html)[0], follow=False)
    assert click.headers["Location"] == "https://example.com/shop"
    assert mail_tokens.find_mail_id(site.database.settings, mail.parsed["Message-ID"])
    assert (await api.request("POST", "tags", **once)).json() == tag
    assert (await site.visitor().get(f"/p/{fresh}/data")).status == 410
    await site.as_reader(mail.link("u"), **{"List-Unsubscribe": "One-Click"})
    await use(site, NEW)
    await site.dispatch()
    [call] = receiver.calls
    assert Webhook(endpoint.plain_secret).verify(call.body, call.headers)["type"] == "subscriber.unsubscribed"


async def test_a_wrong_key_is_refused_until_the_lost_one_is_given_up(site, acme, smtp):
    await use(site, OLD)
    await acme.add_endpoint("https://example.com/hook")
    await acme.owner.post("sending/domain", domain="example.org")
    await site.visitor().post("/sign-in", email=acme.owner.email)

    site.configure(keys=Keys(NEW, (OLD,)))
    with pytest.raises(Conflict, match="Restart every Postwren process first"):
        await reseal(site)
    with pytest.raises(Misconfigured, match="not the one that this data was made with"):
        await use(site, NEW)

    assert await reseal(site, gives_up_lost=True) == {"moved": 0, "lost": 3}
    await use(site, NEW)
    assert [(await acme.owner.get(path)).status for path in ("webhooks", "sending")] == [200, 200]


def test_a_new_column_of_bytes_is_resealed_or_known_to_hold_no_secret():
    columns = {
        each for table in Base.metadata.tables.values() for each in table.c if isinstance(each.type, LargeBinary)
    }

    assert {each.name for each in columns - set(keys.list_sealed_columns())} == {
        "encrypted_answer",  # Under a key of its own request, for a minute.
        "content",
        "raw",
        "email_hash",
        "suppression_key",
    }
