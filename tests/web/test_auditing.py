"""Every route that can change something writes to the audit log, or says why not."""

from tests.support.routes.valid_calls import NoValidCall

# The last two hold when a key was last used, and who has a draft open.
BOOKKEEPING = {"rate_limits", "form_submissions", "api_keys", "editor_windows"}


async def list_results(explorer, route):
    """Yields the results of successful calls. Saving a form as it was shown changes nothing, so edits follow."""
    calls = []
    async for call, result in explorer.find_calls(route):
        calls.append((call, result))
        yield result
    async for result in explorer.find_edits(*calls[0]):
        yield result


async def find_fault(explorer, route):
    async for result in list_results(explorer, route):
        if "audit_logs" in result.changed_tables:
            return None
        if changed := result.changed_tables - BOOKKEEPING:
            return f"{route} changed {sorted(changed)} and left no entry."
    return f"No call of {route} left an entry. If it needs another state for that, add it to examples.py."


async def test_a_changing_route_leaves_an_entry_or_says_why_not(explorer, all_routes):
    routes = [r for r in all_routes if r.method not in ("GET", "HEAD") and not r.handler.opt.get("unaudited")]
    faults = []

    for route in routes:
        async with explorer.visit(route):
            try:
                faults.append(await find_fault(explorer, route))
            except NoValidCall as error:
                faults.append(str(error))

    assert len(routes) > 120
    assert not any(faults), "\n".join(filter(None, faults))
