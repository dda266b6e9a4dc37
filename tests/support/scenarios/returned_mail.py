"""Builds bounces, complaints and replies, each of which quotes the `original` mail."""


def _mail(headers, body):
    return f"{headers}\nTo: acme@mail.example.com\n\n{body}".replace("\r\n", "\n").encode()


def _report(kind, words, part, original):
    body = f"--b\n\n{words}\n--b\nContent-Type: message/{kind}\n\n{part}\n\n--b\nContent-Type: message/rfc822\n\n"
    headers = f"From: MAILER-DAEMON@mx.example.com\nContent-Type: multipart/report; report-type={kind}; boundary=b"
    return _mail(headers, f"{body}{original.decode()}\n--b--\n")


def dsn(original, said="550 5.1.1 No such user", to="ann@example.com", action="failed"):
    recipient = f"Final-Recipient: rfc822; {to}\nAction: {action}\nStatus: {said[0]}.0.0\nDiagnostic-Code: smtp; {said}"
    return _report("delivery-status", "It could not be delivered.", f"Reporting-MTA: dns; mx\n\n{recipient}", original)


def arf(original, kind="abuse"):
    return _report("feedback-report", "A report.", f"Feedback-Type: {kind}\nUser-Agent: X/1\nVersion: 1", original)


def free_form(original, said="550 Unknown user", subject="failure notice"):
    words = f"I could not deliver your message.\n\n<ann@example.com>:\nRemote host said: {said}\n\n"
    body = f"{words}--- Below this line is a copy of the message.\n\n{original.decode()}"
    return _mail(f"From: MAILER-DAEMON@mx.example.com\nSubject: {subject}", body)


def reply(original, words, headers=""):
    return _mail(f"From: ann@example.com\nSubject: Re: News{headers}", f"{words}\n\n{original.decode()}")
