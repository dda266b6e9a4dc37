"""What `now` and `today` are in a mail."""

from datetime import datetime

import pytest

from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Compiled
from app.models.mail import Format

ANN = "ann@example.com"
MOMENT = datetime.fromisoformat("2026-12-31T20:30Z")
HOUR = "At {{ now | date: '%d %Hh' }}"


@pytest.fixture
async def in_auckland(acme, api, clock):
    clock.set(MOMENT.isoformat())
    await acme.add_subscriber(ANN)
    await api.patch("settings", time_zone="Pacific/Auckland")


@pytest.mark.parametrize(
    ("liquid", "expected"),
    [
        ("now | date: '%Y-%m-%d %H:%M %Z'", "2027-01-01 09:30 NZDT"),
        ("'now' | date: '%Y %H'", "2027 09"),
        ("'today' | date: '%d'", "01"),
        ("today", "2027-01-01"),
        ("today | date: '%d %H'", "01 00"),
        ("now | date: '%s %%s'", f"{MOMENT.timestamp():.0f} %s"),
        ("'now' | date: '%s' | plus: 86400 | date: '%d %H'", "02 09"),
        ("'2026-05-01T23:00Z' | date: '%d %H'", "01 23"),
        ("99999999999999999999 | date: '%d'", "99999999999999999999"),
        ("nothing | date: '%d'", ""),
    ],
)
def test_dates_are_in_the_zone(liquid, expected):
    content = Content(f"{{{{ {liquid} }}}}", "Hi", Format.MARKDOWN, time_zone="Pacific/Auckland")

    assert Compiled(content).render({}, footer=False, at=MOMENT).subject == expected


async def test_each_kind_of_mail_and_its_preview_has_the_organizations_time(in_auckland, site, acme, api, smtp, sent):
    path = await sent(subject=HOUR)
    await acme.owner.post(f"{path}/tests", email=ANN)
    await api.create("emails/send", template_slug=(await acme.add_template(subject=HOUR)).slug, to=ANN)
    await site.deliver()

    assert sorted(mail.subject for mail in smtp.received) == ["At 01 09h", "At 01 09h", "[Test] At 01 09h"]
    assert "At 01 09h" in (await acme.owner.get(path)).text


async def test_mail_that_was_queued_with_no_zone_keeps_the_servers(in_auckland, site, api, smtp, draft):
    await api.create(f"{await draft(subject=HOUR)}/send")
    await site.sql("UPDATE campaigns SET content = content - 'time_zone'")

    await site.deliver()

    assert smtp.received[0].subject == f"At {MOMENT.astimezone():%d %Hh}"


async def test_on_the_web_it_is_still_the_time_of_sending(in_auckland, site, acme, api, inbox, sent, clock):
    await acme.set_appearance(archive="picked")
    path = await sent(subject=HOUR)
    await site.sql("UPDATE email_sends SET sent_at = :then", then=MOMENT)

    clock.advance(days=3)
    await api.patch("settings", time_zone="UTC")
    await acme.owner.post(f"{path}/publication")

    assert (await inbox.click(ANN, "View in browser")).all("h1") == ["At 01 09h"]
    assert (await site.visitor().get("/archive/acme")).all("h2") == ["At 01 09h"]
