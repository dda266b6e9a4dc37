import importlib

import pytest
from email_validator import EmailNotValidError, validate_email
from hypothesis import example, given
from hypothesis import strategies as st

from app.core.inputs import BadValue
from app.core.text import addresses

PIECES = st.sampled_from(
    ["a", "B", "7", ".", "-", "_", "+", "xn--", "bcher-kva", "example", "test", "z" * 31, "é", "\n"]
)
PARTS = st.lists(PIECES, min_size=1, max_size=5).map("".join)


@given(PARTS, PARTS, st.sampled_from([".com", ".test", ".1", ""]))
@example("a", "xn--bcher-kva", ".com")
@example("z" * 65, "example", ".com")
def test_the_shortcut_for_ordinary_addresses_agrees_with_the_full_check(local, domain, ending):
    address = f"{local}@{domain}{ending}".strip()
    try:
        expected = validate_email(address.lower(), check_deliverability=False).normalized
    except EmailNotValidError:
        expected = None
    try:
        found = addresses.normalise(address)
    except BadValue:
        found = None

    assert found == expected


MEANT = {
    "Mary.O\u2019Neil@example.com": "mary.o'neil@example.com",
    "o\u02bcneil@example.com": "o'neil@example.com",
    "o\u00b4neil@example.com": "o'neil@example.com",
    "İpek@GMAİL.COM": "ipek@gmail.com",
    "I\u0307pek@example.com": "ipek@example.com",
    "anne\u2011marie@my\u2013shop.example": "anne-marie@my-shop.example",
    "\ufeffann\u200b@exam\u00adple.com\u202c\u00a0": "ann@example.com",
    "\uff21\uff4e\uff4e\uff20\uff45xample\u3002com": "ann@example.com",
    "o\ufb03ce@example.com": "office@example.com",
    "zoe\u0308@example.com": "zoë@example.com",
    "ann@STRA\u1e9eE.example": "ann@straße.example",
    "ann@xn--strae-oqa.example": "ann@straße.example",
    "MAILTO:ann%2Bnews@example.com?subject=Hello": "ann+news@example.com",
    '"Lee, Ann" <ann@example.com>;': "ann@example.com",
    "\u2018ann@example.com\u2019,": "ann@example.com",
    # These are addresses of their own.
    "'t.hooft@example.com": "'t.hooft@example.com",
    "o`neil@example.com": "o`neil@example.com",
    "y\u0131lmaz@example.com": "y\u0131lmaz@example.com",
    "a%40b@example.com": "a%40b@example.com",
}


def test_an_address_is_read_as_it_was_meant():
    assert {typed: addresses.normalise(typed) for typed in MEANT} == MEANT


@pytest.mark.parametrize(
    "typed",
    [
        "ann@example.com, bo@example.com",
        "ann@example.com <bo@example.com>",
        "mailto:ann@example.com,bo@example.com",
        "mailto:ann@example.com%0ABcc:bo@example.com",
        "ann@example.co\u2026",
        "ann\u00a0lee@example.com",
        "\u200b",
    ],
)
def test_what_is_not_one_address_is_refused(typed):
    with pytest.raises(BadValue):
        addresses.normalise(typed)


def test_a_look_alike_that_a_provider_vouches_for_is_not_taken_for_another_address():
    assert addresses.normalise_verified("\uff41dmin@Example.com") == "\uff41dmin@example.com"


@given(
    st.text("aIi.-'ßé\u0130\u0301\u0307\u2019\u00b4\u2013\uff21\uff0e\ufe0f\u3164\ufb01\u03a3", min_size=1, max_size=5)
)
def test_the_upgrade_spells_a_stored_address_as_it_is_now_read(local):
    upgrade = importlib.import_module("migrations.versions.0032_address_spellings")
    try:
        stored, now = addresses.normalise_verified(f"{local}@example.com"), addresses.normalise(f"{local}@example.com")
    except BadValue:
        return

    assert upgrade.meant(stored) == now == addresses.normalise(now)
