import pytest

from app.core.text.words import duration


@pytest.mark.parametrize(
    ("seconds", "said"),
    [(1, "1 second"), (61, "2 minutes"), (5_400, "90 minutes"), (5_401, "2 hours"), (86_400, "24 hours")],
)
def test_a_wait_is_never_said_to_be_shorter_than_it_is(seconds, said):
    assert duration(seconds) == said
