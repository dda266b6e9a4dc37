"""Resend's batches, idempotency keys, domains and contacts, as its documentation describes them."""

from urllib.parse import unquote
from uuid import uuid4

from tests.doubles.http import HttpDouble

KEY = "re_the_installations"


def error(status, name, message="", **headers):
    return status, headers, {"statusCode": status, "name": name, "message": message}


class Resend(HttpDouble):
    """`before` may answer a batch in Resend's place. `after` is awaited once it is sent, and may change the answer."""

    def __init__(self):
        super().__init__()
        self.keys, self.sent, self.domains, self.contacts = {KEY}, [], {}, {}
        self.before, self.after, self.finds_records = lambda _: None, None, False
        self._answers = {}

    @property
    def batches(self):
        return [call for call in self.calls if call.path == "/emails/batch"]

    @property
    def recipients(self):
        return sorted(mail["to"][0] for mail in self.sent)

    async def answer(self, call):
        if call.headers["authorization"].removeprefix("Bearer ") not in self.keys:
            return error(401, "validation_error", "API key is invalid")
        if call.path == "/emails/batch":
            return self.before(call) or await self._batch(call)
        _, resource, *rest = map(unquote, call.path.split("/"))
        return getattr(self, f"_{resource}")(call, *rest) or error(404, "not_found")

    async def _batch(self, call):
        key, mails = call.headers["idempotency-key"], call.json
        if key in self._answers:
            body, answer = self._answers[key]
            return answer if body == call.body else error(409, "invalid_idempotent_request")
        bad = [n for n, mail in enumerate(mails) if mail["to"][0].startswith("invalid")]
        if len(mails) > 100 or (bad and call.headers.get("x-batch-validation") != "permissive"):
            return error(422, "validation_error", "Invalid `to` field.")
        taken = [mail | {"id": str(uuid4())} for n, mail in enumerate(mails) if n not in bad]
        self.sent += taken
        errors = [{"index": n, "message": "Invalid `to` field."} for n in bad]
        answer = 200, {}, {"data": [{"id": mail["id"]} for mail in taken], "errors": errors}
        self._answers[key] = call.body, answer
        return await self.after(answer) if self.after else answer

    def _domains(self, call, domain_id=None, verb=None):
        if (call.method, domain_id) == ("GET", None):
            return 200, {}, {"data": list(self.domains.values())}
        if domain_id is None:
            if any(domain["name"] == call.json["name"] for domain in self.domains.values()):
                return error(403, "validation_error", "The domain has been registered already.")
            domain_id = str(uuid4())
            self.domains[domain_id] = {
                "id": domain_id,
                "name": call.json["name"],
                "status": "not_started",
            }
        if not (domain := self.domains.get(domain_id)):
            return None
        if call.method == "DELETE":
            del self.domains[domain_id]
        if verb or domain["status"] == "pending":
            domain["status"] = "verified" if self.finds_records else "pending"
        records = [
            {"record": "SPF", "type": "MX", "name": "send.news", "value": "feedback.example.net", "priority": 10},
            {"record": "DKIM", "type": "TXT", "name": "resend._domainkey.news", "value": '"p=MIGf"'},
        ]
        return 200, {}, domain | {"records": [record | {"status": domain["status"]} for record in records]}

    def _contacts(self, call, named=None):
        if call.method == "POST":
            self.contacts[named := str(uuid4())] = {}
        found = next((key for key, each in self.contacts.items() if named in (key, each.get("email"))), None)
        if found and call.method == "DELETE":
            del self.contacts[found]
        elif found:
            self.contacts[found] |= call.json
        return found and (200, {}, {"id": found})
