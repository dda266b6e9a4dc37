"""A subscription's states, and the access that each gives. It follows Stripe's present state, never its events."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from app.billing.gateway import Json
from app.core.errors import Conflict
from app.models.accounts import SubscriptionStatus as Status
from app.models.plans import GrantType

DUPLICATE = "Cancelled by Postwren, as the organization has another subscription."
_FROM_STRIPE = {
    "incomplete": Status.INCOMPLETE,
    "incomplete_expired": Status.EXPIRED,
    "trialing": Status.TRIALING,
    "active": Status.ACTIVE,
    "past_due": Status.PAST_DUE,
    "unpaid": Status.PAST_DUE,
    "paused": Status.PAST_DUE,
    "canceled": Status.CANCELED,
}
_FIRST_TRANSITIONS = {
    Status.TRIALING: "trial_started",
    Status.ACTIVE: "subscribed",
    Status.PAST_DUE: "payment_failed",
    Status.CANCELED: "canceled",
    Status.EXPIRED: "expired",
}
# Every allowed change of status, with its name in the history. Two syncs may be far apart, so states can be skipped.
TRANSITIONS: dict[Status | None, dict[Status, str]] = {
    None: {Status.INCOMPLETE: "awaiting_payment", **_FIRST_TRANSITIONS},
    Status.INCOMPLETE: _FIRST_TRANSITIONS,
    Status.TRIALING: {Status.ACTIVE: "trial_converted", Status.PAST_DUE: "payment_failed", Status.CANCELED: "canceled"},
    Status.ACTIVE: {Status.TRIALING: "trial_started", Status.PAST_DUE: "payment_failed", Status.CANCELED: "canceled"},
    Status.PAST_DUE: {
        Status.TRIALING: "trial_started",
        Status.ACTIVE: "payment_recovered",
        Status.CANCELED: "canceled",
    },
    Status.CANCELED: {},
    Status.EXPIRED: {},
}


@dataclass(frozen=True)
class Access:
    kind: GrantType
    until: datetime | None


@dataclass(frozen=True)
class StripeSubscription:
    """A subscription and its invoices, as Stripe has them."""

    subscription: Json
    invoices: list[Json]

    @property
    def status(self) -> Status:
        name = self.subscription["status"]
        if name not in _FROM_STRIPE:
            raise Conflict(f"Stripe gives a subscription the unknown status {name}.")
        return _FROM_STRIPE[name]

    @property
    def item(self) -> Json:
        found: Json = self.subscription["items"]["data"][0]
        return found

    @property
    def cancels_at(self) -> datetime | None:
        """When it is set to end. Stripe's two billing modes say that in different fields."""
        at_period_end = self.subscription.get("cancel_at_period_end") and self.item["current_period_end"]
        return parse_timestamp(self.subscription.get("cancel_at") or at_period_end)

    @property
    def first_paid_at(self) -> datetime | None:
        """When money was first paid. A trial begins with a paid invoice of nothing, which does not count."""
        paid = [each for each in self.invoices if each["status"] == "paid" and each["total"] > 0]
        return parse_timestamp(min((each["status_transitions"]["paid_at"] for each in paid), default=None))

    def grace_ends_at(self, grace: timedelta) -> datetime | None:
        """When the grace period ends, counted from the oldest unpaid invoice since the last paid one."""
        if self.status not in (Status.PAST_DUE, Status.CANCELED):
            return None
        settled = max((each["created"] for each in self.invoices if each["status"] == "paid"), default=0)
        unpaid = [each["created"] for each in self.invoices if each["status"] in ("open", "uncollectible", "void")]
        if since := parse_timestamp(min((created for created in unpaid if created >= settled), default=None)):
            return since + grace
        if self.status is Status.PAST_DUE:
            began = datetime.fromtimestamp(self.item["current_period_start"], UTC)
            return began if self.subscription["status"] == "paused" else began + grace
        return None

    def access(self, grace: timedelta) -> Access | None:
        details = self.subscription.get("cancellation_details") or {}
        has_begun = self.status.is_live or any(each["status"] == "paid" for each in self.invoices)
        if self.status in (Status.INCOMPLETE, Status.EXPIRED) or not has_begun or details.get("comment") == DUPLICATE:
            return None
        period_end = parse_timestamp(self.item["current_period_end"]) if self.status is Status.CANCELED else None
        ends = [end for end in (self.cancels_at, self.grace_ends_at(grace), period_end) if end]
        is_trial = self.status is Status.TRIALING or (
            self.status is Status.CANCELED and self.subscription.get("trial_end") == self.item["current_period_end"]
        )
        return Access(GrantType.TRIAL if is_trial else GrantType.PAID, min(ends, default=None))


def name_transition(before: Status | None, after: Status) -> str | None:
    """Returns the name of a change of status, or None if there is none. Raises for one that cannot happen."""
    if before is not after and after not in TRANSITIONS[before]:
        raise Conflict(f"Stripe says that a subscription went from {before} to {after}, which cannot happen.")
    return TRANSITIONS[before].get(after)


def choose_one_to_keep(live: list[StripeSubscription]) -> StripeSubscription:
    """Picks the oldest of the live subscriptions that are in the best standing."""
    standing = {Status.ACTIVE: 0, Status.TRIALING: 0, Status.PAST_DUE: 1, Status.INCOMPLETE: 2}
    return min(live, key=lambda each: (standing[each.status], each.subscription["created"], each.subscription["id"]))


def parse_timestamp(timestamp: int | None) -> datetime | None:
    return datetime.fromtimestamp(timestamp, UTC) if timestamp else None
