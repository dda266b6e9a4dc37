"""Whatever a file holds, each row comes out as a person or a refusal, and no open question lets anyone through."""

import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from app.imports.limits import UnreadableFile
from tests.support.files import read

WORDS = "email status newsletter not no consent bounced opt out sms tags notes name reason count active unsubscribed"
MARKS = "yes 0 1 5.1.1 2024-01-31 0000-00-00 ² * = # ' \\ \x00 é 否 ✓ Mr & @ < { \""
PIECES = [*WORDS.split(), *MARKS.split(), '{"opt_in": false}', '[{"status": null}]', "\n", ""]
texts = st.lists(st.sampled_from(PIECES), max_size=3).map(" ".join)


@given(
    st.lists(texts, min_size=3, max_size=3), st.lists(st.lists(texts, min_size=3, max_size=3), min_size=1, max_size=4)
)
def test_accepting_the_proposals_only_adds_those_who_were_refused(headings, rows):
    people = ([f"r{n}@example.com", *row] for n, row in enumerate(rows))
    csv.writer(output := io.StringIO()).writerows([["email", *headings], *people])
    try:
        unasked, accepted = read(output.getvalue()), read(output.getvalue(), accept_proposals=True)
    except UnreadableFile:
        return

    active = [{person.email for person in each.people if person.status == "active"} for each in (unasked, accepted)]
    assert active[0] <= active[1]
    assert not [question for question in accepted.questions if question.option in ("answers", "status_words", "parts")]
