"""Mail from the installation itself. It is a row in the caller's transaction until a worker sends it."""

import json
from datetime import timedelta
from functools import cache
from typing import Any

from app.core import clock, paths
from app.core.config.settings import Settings
from app.core.db.queue import Job
from app.mail.rendering.content import Content
from app.mail.rendering.rendering import Rendered, compile_content
from app.models.handles import Handle
from app.models.mail import Format
from app.models.outgoing import SystemMail


def queue(handle: Handle, name: str, to: str, useful_for: timedelta, /, **variables: Any) -> SystemMail:
    """Queues the mail in the folder `templates/emails/NAME`. The variables may hold a token, so they are encrypted."""
    sealed = handle.settings.keys.encrypt(json.dumps(variables).encode())
    mail = SystemMail(name=name, to_address=to, sealed_variables=sealed, expires_at=clock.now() + useful_for)
    handle.db.add(mail)
    handle.transaction.enqueue(Job.DELIVER)
    return mail


def render(settings: Settings, name: str, sealed_variables: bytes) -> Rendered:
    variables = json.loads(settings.keys.decrypt(sealed_variables))
    return compile_content(get_content(name)).render(variables, footer=False)


@cache
def get_content(name: str) -> Content:
    folder = paths.TEMPLATES / "emails" / name
    return Content((folder / "subject.txt").read_text(), (folder / "body.md").read_text(), Format.MARKDOWN)


def print_link(what: str, url: str) -> None:
    """Prints a link that no provider can mail. It opens an account, and logs get shipped, so it is not logged."""
    print(f"\n{what} (no mail provider is set):\n{url}\n", flush=True)
