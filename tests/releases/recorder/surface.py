"""What a release offers: its routes, commands and settings."""

import json
import re

from tests.releases.command_line import command_line, commands
from tests.support.programs.installation import Installation

# Runs `postwren web` until it has made its application, and prints that one's routes.
_PRINT_ROUTES = """
import json, sys
from importlib.metadata import entry_points
from litestar import Litestar

def print_routes(app, *arguments, make=Litestar.__init__, **options):
    make(app, *arguments, **options)
    print(json.dumps({route.path: sorted(route.methods - {"OPTIONS"}) for route in app.routes}))
    sys.exit()

Litestar.__init__, sys.argv = print_routes, ["postwren", "web"]
entry_points(group="console_scripts")["postwren"].load()()
"""

# For each setting, values that it takes, and one that it refuses. In these, {closed} is a port on which nobody answers.
_SETTINGS = {
    "PORT": (["1", "65535"], "65536"),
    "POSTWREN_HOST": (["127.0.0.1", "::1", "localhost"], None),
    "POSTWREN_BASE_URL": (["http://127.0.0.1:{closed}", "https://127.0.0.1:{closed}/"], "http://127.0.0.1:{closed}/a"),
    "POSTWREN_TRUSTED_PROXIES": (["127.0.0.1", "127.0.0.0/8, ::1"], "a proxy"),
    "POSTWREN_DATA_DIR": (["data"], None),
    "DATABASE_URL": (["postgres://127.0.0.1:{closed}/a", "postgresql://a:b@127.0.0.1:{closed}/a?sslmode=disable"], "a"),
    "REDIS_URL": (["redis://127.0.0.1:{closed}", "rediss://127.0.0.1:{closed}/1"], "a"),
    "POSTWREN_SECRET_KEY": (["k" * 32], "short"),
    "POSTWREN_OLD_SECRET_KEYS": (["a" * 32, f"{'a' * 32}, {'b' * 32}"], "short"),
    "POSTWREN_METRICS_TOKEN": (["t" * 16], "short"),
    "POSTWREN_LOG_FORMAT": (["json", "text"], "loud"),
    "POSTWREN_LOG_LEVEL": (["info", "warning", "error"], "loud"),
    "POSTWREN_SMTP_URL": (["smtp://127.0.0.1:{closed}", "smtps://a:b%20c@127.0.0.1:{closed}"], "a"),
    "RESEND_API_KEY": (["re_123"], "re 123"),
    "RESEND_WEBHOOK_SECRET": ([f"whsec_{'a' * 16}"], "a"),
    "POSTWREN_MAIL_FROM": (["news@example.com", "News <news@example.com>"], "news"),
    "POSTWREN_MAIL_CONNECTIONS": (["1", "256"], "0"),
    "POSTWREN_MAIL_RATE": (["14/s", "60/m", "500 / h"], "fast"),
    "POSTWREN_BOUNCE_ADDRESS": ([f"{'b' * 15}@example.com"], "bounces"),
    "POSTWREN_IMAP_URL": (["imap://a:b@127.0.0.1:{closed}", "imaps://a:b@127.0.0.1:{closed}"], "a"),
    "POSTWREN_SES_TOPIC_ARN": (["arn:aws:sns:eu-west-1:123456789012:mail"], "a"),
    "POSTWREN_SPF_INCLUDE": (["spf.example.com"], "a b"),
    "POSTWREN_DNS_SERVER": (["127.0.0.1:{closed}"], "a b"),
    "POSTWREN_OPEN_SIGNUP": (["true", "false", "1", "0", "Yes", "no"], "perhaps"),
    "POSTWREN_OIDC_ISSUER": (["http://127.0.0.1:{closed}", "https://127.0.0.1:{closed}/realm"], "a"),
    "POSTWREN_OIDC_CLIENT_ID": (["postwren"], ""),
    "POSTWREN_OIDC_CLIENT_SECRET": (["secret"], None),
    "POSTWREN_API_RATE": (["20/s", "1000/m", "5000/h"], "fast"),
    "POSTWREN_ALLOW_PRIVATE_DESTINATIONS": (["true", "false"], "perhaps"),
    "STRIPE_SECRET_KEY": (["sk_test_123", "rk_test_123"], "a"),
    "STRIPE_WEBHOOK_SECRET": (["whsec_123"], "a"),
    "POSTWREN_GRACE_DAYS": (["0", "90"], "long"),
    "RESEND_API_BASE": (["http://127.0.0.1:{closed}"], "a"),
    "STRIPE_API_BASE": (["http://127.0.0.1:{closed}"], "a"),
    "POSTWREN_SNS_BASE": (["http://127.0.0.1:{closed}"], "a"),
}


async def surface_of(checkout, folder):
    python = checkout / ".venv/bin/python"
    with command_line(python) as run:
        return {"routes": await _routes(python, folder), "commands": commands(run), "settings": _settings(checkout)}


async def _routes(python, folder):
    installation = Installation(folder)
    installation.command = python
    done = await installation.run("-c", _PRINT_ROUTES)
    assert done.status == 0, done.err
    # The path of static files changes with their content.
    routes = {path: methods for path, methods in json.loads(done.out).items() if not path.startswith("/static/")}
    return sorted(f"{method} {path}" for path, methods in routes.items() for method in methods)


def _settings(checkout):
    first_cells = re.findall(r"^\| (`.*?) \|", (checkout / "docs/settings.md").read_text(), re.MULTILINE)
    documented = set(re.findall(r"`([A-Z_]+)`", " ".join(first_cells)))
    assert documented == _SETTINGS.keys(), f"Give examples for exactly these too: {documented ^ _SETTINGS.keys()}"
    return {name: {"takes": takes, "refuses": refuses} for name, (takes, refuses) in _SETTINGS.items()}
