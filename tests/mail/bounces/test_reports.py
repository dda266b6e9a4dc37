import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.mail.bounces import replies, reports
from tests.support.scenarios.returned_mail import arf, dsn, free_form, reply

ORIGINAL = b"From: acme@example.org\nSubject: 550 5.1.1 user unknown\n\nThis is not spam.\n"
MEANINGS = {
    "hard_bounce": [
        "550 5.1.1 <spam@example.com>: Recipient address rejected: User unknown in virtual mailbox table",
        "550-5.1.1 The email account that you tried to reach does not exist.",
        "550 5.1.10 RESOLVER.ADR.RecipientNotFound",
        "550 No such user here",
        "554 delivery error: dd This user doesn't have a example.com account",
        "550 5.4.4 Host or domain name not found. Name service error for name=example.invalid",
    ],
    "soft_bounce": [
        "552 5.2.2 Mailbox full",
        "452 4.2.2 The recipient's inbox is out of storage space",
        "550 5.2.1 The email account that you tried to reach is disabled",
        "451 4.4.1 connect to mx.example.com[192.0.2.1]:25: Connection timed out",
        "550 User is over quota",
        "450 4.1.1 User unknown",
    ],
    "blocked": [
        "554 5.7.1 Service unavailable; Client host [192.0.2.1] blocked using a list",
        "550 5.7.1 User unknown",
        "550 5.1.1 Your IP is on a blocklist",
        "550 5.1.8 Bad sender address",
        "550 5.1.0 <a@example.org>: Sender address rejected: User unknown",
        "550 5.4.1 Recipient address rejected: Access denied",
        "552 5.3.4 Message too big",
        "550 5.7.26 Unauthenticated email is not accepted due to DMARC",
        "550 Requested action not taken",
        "550 Refused from 10.5.1.1",
    ],
}


@pytest.mark.parametrize("meaning", MEANINGS)
def test_only_a_bad_mailbox_is_a_hard_bounce(meaning):
    for said in MEANINGS[meaning]:
        assert replies.classify(said) == meaning, said
        assert reports.parse(dsn(ORIGINAL, said)).report.kind == meaning, said
        assert reports.parse(free_form(ORIGINAL, said)).report.kind == meaning, said


@pytest.mark.parametrize(
    "mail",
    [
        dsn(ORIGINAL, "452 4.2.2 Full", action="delayed"),
        dsn(ORIGINAL, "250 2.0.0 Fine", action="delivered"),
        free_form(ORIGINAL, subject="Delivery Status Notification (Delay)"),
        arf(ORIGINAL, "not-spam"),
        arf(ORIGINAL, "auth-failure"),
        reply(ORIGINAL, "I am away.", "\nAuto-Submitted: auto-replied\nReturn-Path: <>"),
        reply(ORIGINAL, "Why do I see 550 5.1.1 user unknown?"),
        b"From: ann@example.com\nContent-Type: message/rfc822\n\n" + dsn(ORIGINAL),
        b"Content-Type: message/rfc822\n\n" * 5_000,
        b"",
    ],
    ids=range(10),
)
def test_what_reports_no_failure_is_no_report(mail):
    assert reports.parse(mail).report is None


@given(
    st.sampled_from([dsn(ORIGINAL), arf(ORIGINAL), free_form(ORIGINAL)]), st.integers(0, 500), st.binary(max_size=30)
)
def test_a_damaged_mail_is_still_read(mail, place, junk):
    assert "not spam" in reports.parse(mail[:place] + junk + mail[place:] + ORIGINAL).text
