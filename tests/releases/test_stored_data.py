"""What a release stored reads the same today, its waiting work gets done, and its links and opt-outs hold."""

import json

import pytest

from tests.releases.likeness import Growth, assert_none, differences, of_answer, of_csv
from tests.releases.notes import name_of

pytestmark = pytest.mark.external


def test_the_api_gives_the_same_answers(recording, then, now):
    found = (
        line
        for route, paths in recording.facts["api_paths"].items()
        for path in paths
        for line in of_answer(recording.openapi, route, path, then["answers"][path], now["answers"][path])
    )

    assert_none(line for line in found if not (now["month has turned"] and "this_month" in line))


def test_exports_keep_their_columns_and_rows(then, now):
    assert_none(of_csv(then["export"]["csv"], now["export"]["csv"], "CSV"))
    assert_none(differences(then["export"]["jsonl"], now["export"]["jsonl"], at="JSON Lines"))
    assert_none(of_csv(then["bulk export"], now["bulk export"], "The stored export"))


def test_the_session_still_opens_every_page(then, now):
    assert_none(differences(then["pages"], now["pages"]))


def test_api_keys_allow_what_they_did(then, now):
    assert now["keys"] == then["keys"]
    assert (now["keys"]["acme"], now["keys"]["narrow"], now["keys"]["revoked"]) == ([200, 200], [200, 403], [401, 401])


def test_a_repeated_request_gets_its_first_answer(recording, now):
    by_field, by_header = (each["answer"] for each in recording.facts["repeatable"])

    assert now["repeats"][0]["answer"]["id"] == by_field["id"]
    assert now["repeats"][1] == {"answer": by_header, "is_replayed": True}


def test_a_half_sent_campaign_reaches_the_rest_and_nobody_twice(recording, now):
    before, after = (
        [name.split()[-1] for name in names if name.startswith("Half sent")]
        for names in (map(name_of, recording.sent), now["all mail"])
    )

    assert before
    assert after
    assert sorted(before + after) == sorted(recording.facts["half_sent_to"])


def test_waiting_mail_leaves_as_the_release_would_have_sent_it(then, now):
    assert_none(differences(then["work"]["mail"], now["work"]["mail"]))


def test_no_other_mail_leaves_and_none_twice(then, now):
    """An upgrade may have something to tell the owners, in a mail that links to the dashboard."""
    assert [name for name in now["all mail"] if not name.startswith("/o/")] == [
        name for name in then["all mail"] if not name.startswith("/o/")
    ]


def test_other_waiting_work_has_the_same_outcome(then, now):
    """Imports, a bulk job, sequences, clicks, a returned mail in an inbox, and a callback from Stripe."""
    assert_none(differences(then["work"]["stored"], now["work"]["stored"]))


def test_waiting_events_reach_the_webhook_signed_with_its_stored_secrets(then, now):
    assert_none(differences(then["work"]["webhooks"], now["work"]["webhooks"], Growth.ANY))
    assert all(all(call["signatures"]) for call in now["work"]["webhooks"])


def test_a_request_in_doubt_goes_to_resend_under_its_first_key(recording, then, now):
    assert_none(differences(then["work"]["resend"], now["work"]["resend"]))
    assert now["work"]["resend"]["requests"] == [recording.facts["request_in_doubt"]]


def test_no_queued_job_fails(now):
    assert_none(json.dumps(line) for line in now["errors"])


def test_the_links_in_sent_mail_open(then, now):
    assert_none(differences(then["links"], now["links"]))


def test_old_mail_still_unsubscribes_confirms_bounces_and_counts_clicks(then, now):
    statuses = now["afterwards"]["statuses"]

    assert statuses["leaves-later@example.com"] == "unsubscribed"
    assert statuses["bounces-later@example.com"] == "bounced"
    assert statuses["rita@example.com"] == "complained"
    assert now["afterwards"]["clicked"] == then["afterwards"]["clicked"] != then["work"]["stored"]["clicked"]
    assert_none(differences(then["afterwards"]["confirmed"], now["afterwards"]["confirmed"]))


def test_those_who_opted_out_get_no_mail_even_when_added_again(recording, then, now):
    facts, recipients = recording.facts, now["afterwards"]["recipients"]
    reached = {name.split()[-1] for name in now["all mail"]}

    assert reached.isdisjoint(facts["no_mail"])
    assert recipients["To the topic"].keys().isdisjoint(facts["left_topic"])
    assert [to for to, is_tracked in recipients["To everyone"].items() if not is_tracked] == [facts["untracked"]]
    assert recipients == then["afterwards"]["recipients"]
