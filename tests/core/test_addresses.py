from email_validator import EmailNotValidError, validate_email
from hypothesis import example, given
from hypothesis import strategies as st

from app.core import addresses
from app.core.inputs import BadValue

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
