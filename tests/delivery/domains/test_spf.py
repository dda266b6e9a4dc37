import pytest

from app.delivery.domains import spf

ZONE = {
    "relay.example.com": ["other", "v=spf1 ip4:192.0.2.0/24 -all"],
    "_spf.example.com": ["v=spf1 include:relay.example.com ~all"],
    "loop.example.com": ["v=spf1 include:loop.example.com ~all"],
    "twice.example.com": ["v=spf1 a ~all", "v=spf1 mx ~all"],
}


async def fault_in(record, include=None):
    async def look_up(name):
        return ZONE.get(name, [])

    return await spf.find_fault([record], include, look_up)


@pytest.mark.parametrize(
    "terms",
    [
        "include:_spf.example.com ~all",
        "INCLUDE:Relay.Example.com. -ALL",
        "a mx/24 a:mail.example.com/24//64 ip4:192.0.2.1 ip6:2001:db8::/32 ?all",
        "redirect=_spf.example.com",
        "exists:%{i}._spf.example.com include:%{d}.example.net -all exp=why.example.com",
        "mx ~all redirect=gone.example.com",
    ],
)
async def test_a_sound_record_has_no_fault(terms):
    assert await fault_in(f"v=spf1 {terms}") == ""


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ("mx include:your-provider ~all", "placeholder"),
        ("include:YOUR-PROVIDER.com ~all", "your-provider.com, which has no SPF record"),
        ("include:mailgun ~all", "cannot read “include:mailgun”"),
        ("include: relay.example.com ~all", "cannot read “include:”"),
        ("relay.example.com ~all", "cannot read"),
        ("ip4:192.0.2.300 ~all", "cannot read"),
        ("mx \N{EN DASH}all", "cannot read"),
        ("include:twice.example.com ~all", "more than one SPF record"),
        ("include:loop.example.com ~all", "more than 10 DNS lookups"),
        ("redirect=gone.example.com", "no SPF record"),
        ("-all include:relay.example.com", "allows no server"),
        ("-include:relay.example.com ~all", "allows no server"),
    ],
)
async def test_a_record_that_receivers_would_not_honour_says_why(terms, said):
    assert said in await fault_in(f"v=spf1 {terms}")


@pytest.mark.parametrize(
    ("published", "include", "offered"),
    [
        ("include:YOUR-PROVIDER ~all", "relay.example.com", "include:relay.example.com ~all"),
        ("mx -all include:relay.example.com", "relay.example.com", "mx include:relay.example.com -all"),
        ("mx +all", None, "mx ~all"),
        ("-all", None, "include:YOUR-PROVIDER -all"),
    ],
)
async def test_the_record_on_offer_mends_theirs(published, include, offered):
    assert await fault_in(f"v=spf1 {published}", include)
    assert spf.suggest_record([f"v=spf1 {published}"], include) == f"v=spf1 {offered}"
