"""Outside `app/providers`, nothing that sends, shows or stores a provider knows one by name."""

import re
from pathlib import Path

from app.providers import registry

ROOT = Path(__file__).parents[2]
# Not taken from the registry, as a provider may be named with a word that has other uses.
NAMES = re.compile(
    r"\b(smtp|resend|ses|sns|amazon|mailgun|postmark|sendgrid|brevo|mailjet)\b|_smtp_|\bses_|resend_api", re.I
)
NAMELESS = (
    "app/delivery/**/*.py",
    "app/web/dashboard/**/*.py",
    "app/web/hooks/*.py",
    "app/maintenance/*.py",
    "app/cli/*.py",
    "app/core/config/settings.py",
    "templates/**/*.html",
    "static/css/**/*.css",
    "static/js/**/*.js",
)
# Here, to resend is a verb.
RESENDS = re.compile("team|invitation|campaign")


def test_no_providers_name_is_in_the_engine_the_dashboard_the_hooks_or_the_commands():
    found = []
    for pattern in NAMELESS:
        paths = [path.relative_to(ROOT) for path in ROOT.glob(pattern)]
        assert paths, pattern
        for path in paths:
            names = {match[0].lower() for match in NAMES.finditer((ROOT / path).read_text())}
            found += [(str(path), name) for name in names - ({"resend"} if RESENDS.search(str(path)) else set())]

    assert found == []


def test_only_the_providers_package_imports_a_provider():
    modules = {".".join(provider.__module__.split(".")[:3]) for provider in registry.PROVIDERS}
    outside = [path for path in ROOT.glob("app/**/*.py") if ROOT / "app/providers" not in path.parents]

    assert [(path, module) for path in outside for module in modules if f"from {module}" in path.read_text()] == []


async def test_no_check_constraint_or_default_names_a_provider(site):
    rules = await site.sql("""
        SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE contype = 'c'
        UNION ALL SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef
    """)

    assert len(rules) > 20
    assert [rule for (rule,) in rules if NAMES.search(rule)] == []


def test_each_kind_is_one_word_and_is_registered_once():
    kinds = [provider.kind for provider in registry.PROVIDERS]

    assert [kind for kind in kinds if not re.fullmatch("[a-z][a-z0-9]{1,31}", kind) or kinds.count(kind) > 1] == []
