"""Every route that can change something writes to the audit log, or says why not."""

import inspect
from types import CodeType, FunctionType, ModuleType

from app import events
from tests.web.test_route_table import call


def names_in(code):
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)


def reaches_audit(function, seen):
    """Follows the functions that it names, in its own module and in the others that it names."""
    function = inspect.unwrap(getattr(function, "__func__", function))
    if function is events.audit:
        return True
    if function in seen or not function.__module__.startswith("app."):
        return False
    seen.add(function)
    names = set(names_in(function.__code__))
    named = [function.__globals__.get(name) for name in names]
    named += [getattr(module, name, None) for module in named if isinstance(module, ModuleType) for name in names]
    return any(reaches_audit(each, seen) for each in named if isinstance(each, FunctionType))


def changing(routes):
    return [route for route in routes if route.method not in ("GET", "HEAD") and not route.handler.opt.get("unaudited")]


def test_a_changing_route_audits_or_says_why_not(all_routes):
    silent = [str(route) for route in changing(all_routes) if not reaches_audit(route.handler.fn, set())]

    assert (len(changing(all_routes)) > 120, silent) == (True, [])


async def test_whatever_a_route_changes_leaves_an_entry(site, routes, create_records, dump_tables):
    team = await site.organization("Acme", is_platform_admin=True)
    ids, audited = await create_records(team), 0
    form = {"email": "new@example.com", "name": "Name", "subject": "Hi", "body": "Hi", "content": "Hi", "label": "Town"}
    form |= {"template_id": ids["template_id"], "tag_id": ids["tag_id"], "role": "admin", "reason": "Asked"}
    before = await dump_tables("rate_limits")

    for route in changing(routes):
        await call(team.owner, route, ids, **form)
        after = await dump_tables("rate_limits")
        assert after == before or after["audit_logs"] != before["audit_logs"], route
        audited, before = audited + (after != before), after

    assert audited > 30
