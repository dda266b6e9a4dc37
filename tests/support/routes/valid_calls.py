"""Finds, for any route, calls that succeed.

It starts from the forms that the pages show, or from the API's required fields. Where a value is refused it tries the
next sample, and where the state is wrong, the next row. `examples.py` has those samples and rows.
"""

from collections import defaultdict
from contextlib import asynccontextmanager
from copy import deepcopy
from itertools import product

import pytest

from app.web.forms import double_submits
from tests.support.routes import examples
from tests.support.routes.calls import Call, Caller
from tests.support.routes.inputs import list_api_inputs, list_query_parameters

_FOR_MIDDLEWARE = ("csrf_token", double_submits.FIELD)


class NoValidCall(AssertionError):
    pass


@pytest.fixture
async def explorer(shop, smtp, name_server, create_records, routes, reusable_database, monkeypatch):
    world = await examples.create_world(shop, smtp, create_records)
    document = (await shop.owner.get("/api/v1/openapi.json")).response.json()
    forms = defaultdict(list)
    for path in world.sitemap.paths(routes):
        for action, values, choices in (await shop.owner.get(path, follow=False)).list_forms():
            forms[action].append((values, choices))
    caller = Caller(shop.owner, world.api.key, await reusable_database.checkpoint(), monkeypatch)
    return Explorer(world, caller, document, forms, reusable_database.checkpoint)


class Explorer:
    def __init__(self, world, caller, document, forms, checkpoint):
        self.world, self.caller, self._document, self._forms = world, caller, document, forms
        self._checkpoint, self._given, self._api_inputs = checkpoint, {}, {}

    @asynccontextmanager
    async def visit(self, route):
        """Brings about the state that the route needs, if `examples.PREPARATIONS` names one, and undoes it after."""
        self._given, self._api_inputs = {}, list_api_inputs(self._document, route) if route.is_api else {}
        prepare = examples.find_preparation(route)
        if not prepare:
            yield
            return
        site, stripe = self.world.site, self.world.shop.stripe
        roll_back, settings, at_stripe = self.caller.roll_back, site.database.settings, deepcopy(stripe.objects)
        self._given = await prepare(self.world, route) or {}
        self.caller.roll_back = await self._checkpoint()
        yield
        self.caller.roll_back, site.database.settings, stripe.objects = roll_back, settings, at_stripe
        await roll_back()

    def get_schema(self, place):
        return self._api_inputs[place].schema if place in self._api_inputs else {}

    async def find_calls(self, route):
        """Yields calls that succeed, each with its result. Raises if there is none."""
        has_succeeded, failures = False, []
        for call in self._list_starts(route):
            call, result = await self._mend(call)
            if result.is_success:
                has_succeeded = True
                yield call, result
            else:
                failures.append(f"{call.values}: {result}")
        if not has_succeeded:
            raise NoValidCall(f"No call of {route} succeeds. Add what it needs to examples.py. {failures[0]}")

    async def find_edits(self, call, result):
        """Yields the result of each successful call that differs from this one in one value."""
        for place in sorted(result.read_places | self._api_inputs.keys(), key=lambda place: (len(place), str(place))):
            for value in ("", *self._list_samples(call.route, place)[:2]):
                edited = await self.caller.send(call.with_values({place: value}))
                if edited.is_success:
                    yield edited

    async def cover_inputs(self, route):
        """Calls that succeed, each with the inputs that it is the first to reach."""
        call, result = await anext(self.find_calls(route))
        reached = {("path", name) for name in route.path_parameters}
        if route.is_api:
            return await self._cover_api_inputs(call, reached)
        reached |= result.read_places | set(list_query_parameters(route)) - {
            ("query", n) for n in route.path_parameters
        }
        found = [(call, set(reached))]
        # A choice in a form may decide which other fields are read.
        for values, choices in self._forms[call.path][:1] if route.method == "POST" else ():
            for name, option in ((name, option) for name, options in choices.items() for option in options[:8]):
                if {("form", each) for each in values if each not in _FOR_MIDDLEWARE} <= reached:
                    break
                variant, result = await self._mend(call.with_values({("form", name): option}), keep=("form", name))
                if result.is_success and result.read_places - reached:
                    found.append((variant, result.read_places - reached))
                    reached |= result.read_places
        return found

    async def _cover_api_inputs(self, call, reached):
        """An optional object with required fields gets a call of its own. All else can be added to the first call."""
        parts = defaultdict(set)
        for place in self._api_inputs:
            parts[frozenset(self._list_required_with(place) - call.values.keys())].add(place)
        found = [(call, reached | parts.pop(frozenset(), set()))]
        for required, places in parts.items():
            variant, result = await self._mend(call.with_values(self._first_samples(call.route, required)))
            if not result.is_success:
                raise NoValidCall(f"No call of {call.route} succeeds with {set(required)}: {variant.values} {result}")
            found.append((variant, places))
        return found

    def _list_required_with(self, place):
        """The fields that the objects around this one require."""
        return {
            other
            for other, found in self._api_inputs.items()
            if found.is_required_field and place[: len(found.optional_part)] == found.optional_part
        }

    def _list_starts(self, route):
        names = route.path_parameters
        rows = [[self._given[name]] if name in self._given else self.world.list_ids(route, name) for name in names]
        required = [place for place, found in self._api_inputs.items() if not found.optional_part]
        given = {place: value for place, value in self._given.items() if isinstance(place, tuple)}
        for ids in product(*rows):
            call = Call(route, {("path", name): value for name, value in zip(names, ids, strict=True)})
            forms = self._forms[call.path] if route.method == "POST" else []
            for values, _ in forms[:3] or [({}, {})]:
                from_page = {("form", name): value for name, value in values.items() if name not in _FOR_MIDDLEWARE}
                yield call.with_values(from_page | self._first_samples(route, required) | given)

    def _first_samples(self, route, places):
        return {place: self._list_samples(route, place)[0] for place in places}

    def _list_samples(self, route, place):
        name = next(step for step in reversed(place) if isinstance(step, str))
        return self.world.list_samples(route, name, self.get_schema(place))

    async def _mend(self, call, keep=None):
        """Gives each refused input its next sample, until none is refused or one has no more."""
        samples = {}
        while True:
            result = await self.caller.send(call)
            changes = {}
            for place in map(self._to_input, result.errors):
                if place not in result.read_places and place not in self._api_inputs:
                    return call, result
                if place not in samples:
                    offered = [each for _, choices in self._forms[call.path] for each in choices.get(place[-1], ())]
                    samples[place] = iter([*offered[:3], *self._list_samples(call.route, place)])
                changes[place] = next(samples[place], None)
            if not changes or None in changes.values() or keep in changes:
                return call, result
            call = call.with_values(changes)

    def _to_input(self, refused):
        """An error may name a list or an object, or take a query parameter that is missing for part of the body."""
        inside = (place for place in self._api_inputs if place[1 : len(refused)] == refused[1:])
        return next(inside, ("upload",) if refused == ("body", "file") else refused)
