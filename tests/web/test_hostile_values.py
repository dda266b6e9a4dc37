"""Puts hostile values into every input of every route, in a call that otherwise succeeds.

Each value must be taken, or be refused as that input's fault. Any other answer fails: a server error, but also a
conflict, a missing row or another field's error, since those would hide that the value never reached its field.
"""

from app.core.errors import Conflict
from app.web.forms import double_submits
from tests.support.routes.calls import Upload
from tests.support.routes.examples import list_reachable
from tests.support.routes.valid_calls import NoValidCall

MARKUP = "é'\"><b>{{ 7*7 }}%s\\"
WITH_NUL = f"a\x00{MARKUP}@example.com"
LONG = "9" * 900
# The status that refuses one of these inputs, though the answer names no field.
OTHER_REFUSALS = {
    # They say what the page showed, so any other value means that it is stale.
    **{("form", name): 409 for name in ("baseline", "confirmed", "counted", "findings", "reviewed")},
    ("query", "counted"): 409,
    ("form", "page"): 404,
    ("body", "template_slug"): 404,
    ("query", "token"): 401,
}
# Inputs whose errors the API places elsewhere.
REPORTED_AS = {("body", "utm", name): ("body", f"utm_{name}") for name in ("source", "medium", "campaign")}
REPORTED_AS["upload",] = ("body", "file")


def list_hostile_values(place, schema, valid):
    if isinstance(valid, Upload):
        return [Upload(WITH_NUL, valid.content), Upload(LONG, valid.content), Upload(valid.name, WITH_NUL.encode())]
    if schema.get("type") in ("integer", "number"):
        return [-1, 2**31, 10**40]
    if schema.get("type") == "boolean" or "enum" in schema or schema.get("format") == "uuid":
        return [WITH_NUL]  # The framework parses these.
    # A form drops the NUL and goes on. Elsewhere it may be refused before the rest is looked at.
    return [WITH_NUL, LONG] if place[0] == "form" else [WITH_NUL, LONG, MARKUP]


class Probe:
    """Tries values in one valid call, and collects the faults."""

    def __init__(self, caller, call):
        self.caller, self.call, self.faults, self.refused = caller, call, [], set()

    async def try_values(self, values):
        """Sends them together, as that takes few calls, and then again without those that were refused or not read."""
        if not values:
            return None
        result = await self.caller.send(self.call.with_values(values))
        if result.page.status >= 500 or shows_markup(result.page):
            settled = set()
        elif result.is_success:
            settled = {place for place in values if place[0] != "form" or place in result.read_places}
        else:
            settled = {place for place in values if any(names_only(each, place, values) for each in result.errors)}
            self.refused |= settled
        if settled:
            return await self.try_values({place: values[place] for place in values if place not in settled})
        if len(values) == 1:
            return self.judge(*values.popitem(), result)
        items = list(values.items())
        await self.try_values(dict(items[::2]))
        await self.try_values(dict(items[1::2]))

    def judge(self, place, value, result):
        if shows_markup(result.page):
            self.faults.append(f"{self.call.route} shows {place} as markup.")
        elif self.is_refusal(place, result):
            self.refused.add(place)
        else:
            self.faults.append(f"{self.call.route} answers {place} = {str(value)[:20]!r} with {result}")

    def is_refusal(self, place, result):
        status = 409 if isinstance(result.form.refusal, Conflict) else result.page.status
        if place[0] == "path":
            return status in (404, 410)
        if status == OTHER_REFUSALS.get(place):
            return True
        if place[0] == "query" and not self.call.route.is_api:
            return status == 400  # The framework could not parse it.
        if "no longer match the filter" in result.page.text:
            return True  # A bulk action took it as a search, which finds nobody.
        # A form's row of controls, such as a segment's condition, has one error under a name that is no field's.
        return (
            status == 422
            and bool(result.errors)
            and place[0] == "form"
            and result.read_places.isdisjoint(result.errors)
        )


def names_only(refused, place, places):
    """Whether an error is about this place, or about a list or object around it that holds no other of the `places`."""
    if refused == REPORTED_AS.get(place):
        return True
    return len(refused) > 1 and [each for each in places if each[: len(refused)] == refused] == [place]


def shows_markup(page):
    return page.headers.get("Content-Type", "").startswith("text/html") and bool(page.html.css("b"))


def list_distinct(routes):
    """One route for each handler. HEAD shares its handler with GET, and PUT with PATCH."""
    return {(route.pattern, route.handler.fn): route for route in reversed(routes)}.values()


def find_shared_reader(route, place):
    """A key for the code that reads this input for many routes, before any handler. None if it is the route's own."""
    if place == ("form", double_submits.FIELD):
        return place
    start, _, rest = route.pattern.partition(f"{{{place[-1]}:")
    return start if place[0] == "path" and (rest.startswith("uuid") or start == "/o/") else None


async def probe_route(explorer, route, tried_readers):
    """Returns the number of inputs that the route has, and the faults."""
    count, faults = 0, []
    for call, places in await explorer.cover_inputs(route):
        probe, together = Probe(explorer.caller, call), {}
        for place in sorted(places, key=str):
            shared = find_shared_reader(route, place)
            if shared in tried_readers:
                continue
            tried_readers.update([shared] if shared else [])
            values = list_hostile_values(place, explorer.get_schema(place), call.values.get(place))
            if place[0] != "path" and place not in OTHER_REFUSALS:
                together[place] = values
            else:
                for value in values:
                    await probe.try_values({place: value})
        for n in range(3):
            await probe.try_values({place: values[n] for place, values in together.items() if n < len(values)})
            if n == 0:  # A form's field has no type, but one that refuses text may be a number.
                maybe_numbers = [
                    place for place, values in together.items() if place in probe.refused and values == [WITH_NUL, LONG]
                ]
        for number in ("-1", "9" * 40):
            await probe.try_values(dict.fromkeys(maybe_numbers, number))
        count, faults = count + len(places - {("form", double_submits.FIELD)}), faults + probe.faults
    return count, faults


async def test_each_value_is_taken_or_refused_as_its_inputs_fault(explorer, all_routes):
    tried, faults, tried_readers = 0, [], set()

    for route in list_distinct(list_reachable(all_routes)):
        async with explorer.visit(route):
            try:
                count, found = await probe_route(explorer, route, tried_readers)
            except NoValidCall as error:
                count, found = 0, [str(error)]
        tried, faults = tried + count, faults + found

    assert not faults, "\n".join(faults)
    assert tried > 1000
