"""The dashboard's navigation, declared once. Each group is an entry in the sidebar, and its pages are its tabs.

The sidebar has room for eight entries, so a new feature is a tab in one of these groups.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from app.accounts.permissions import Permission
from app.billing import purchases
from app.delivery.log import mailbox
from app.models.handles import Tenant
from app.web.request_context import RequestContext


@dataclass(frozen=True)
class Tab:
    label: str
    path: str  # Under the organization's path, unless it starts with a slash.
    permission: Permission = Permission.ENTER
    when: Callable[[RequestContext, Tenant], bool] = lambda current, tenant: True
    also: tuple[str, ...] = ()  # Further paths whose pages belong to this tab.
    icon: str = ""  # For the sidebar, where a group with one visible tab goes by that tab's name.


class Group(NamedTuple):
    label: str
    icon: str
    tabs: list[Tab]
    is_secondary: bool = False  # Stands below the divider.


class Link(NamedTuple):
    label: str
    href: str
    is_current: bool
    icon: str = ""
    is_secondary: bool = False


def _uses_mailbox(current: RequestContext, tenant: Tenant) -> bool:
    return mailbox.is_used_by(tenant.organization, tenant.settings)


def _may_pay(current: RequestContext, tenant: Tenant) -> bool:
    return purchases.is_billed(tenant) and current.can(Permission.MANAGE_BILLING)


def _shows_usage(current: RequestContext, tenant: Tenant) -> bool:
    """Usage matters under limits. It is also the only page of the billing role, where there is nothing to pay."""
    has_limits = not tenant.organization.is_unlimited or bool(tenant.organization.limit_overrides)
    return not _may_pay(current, tenant) and (has_limits or not current.can(Permission.VIEW_MAIL))


def _is_operator(current: RequestContext, tenant: Tenant) -> bool:
    return current.operator is not None


_AUDIENCE = [
    Tab("Subscribers", "subscribers", Permission.VIEW_AUDIENCE, also=("imports",)),
    Tab("Tags", "tags", Permission.VIEW_AUDIENCE),
    Tab("Segments", "segments", Permission.VIEW_AUDIENCE),
    Tab("Signup forms", "forms", Permission.EDIT_AUDIENCE),
    Tab("Fields", "fields", Permission.VIEW_AUDIENCE),
    Tab("Notes", "notes", Permission.VIEW_AUDIENCE),
    Tab("Bulk jobs", "bulk-jobs", Permission.VIEW_AUDIENCE),
]
_CAMPAIGNS = [
    Tab("Campaigns", "campaigns", Permission.VIEW_MAIL),
    Tab("Templates", "templates", Permission.VIEW_MAIL),
    Tab("Pictures", "pictures", Permission.VIEW_MAIL),
]
_AUTOMATIONS = [
    Tab("Sequences", "sequences", Permission.VIEW_MAIL),
    Tab("Triggers", "triggers", Permission.VIEW_MAIL),
]
_DELIVERY = [
    Tab("Mailbox", "mailbox", Permission.VIEW_MAIL, when=_uses_mailbox),  # First, so that the entry opens it.
    Tab("Mail log", "mail-log", Permission.VIEW_MAIL),
    Tab("Deliverability", "deliverability", Permission.VIEW_MAIL),
    Tab("Suppression list", "suppressions", Permission.VIEW_AUDIENCE),
]
_DEVELOPERS = [
    Tab("API keys", "api-keys", Permission.MANAGE_INTEGRATIONS),
    Tab("Webhooks", "webhooks", Permission.MANAGE_INTEGRATIONS),
]
_SETTINGS = [
    Tab("General", "settings", Permission.MANAGE_ORGANIZATION),
    Tab("Team", "team", Permission.MANAGE_ORGANIZATION),
    Tab("Sending", "sending", Permission.MANAGE_ORGANIZATION),
    Tab("Reader pages", "reader-pages", Permission.MANAGE_ORGANIZATION),
    Tab("Privacy", "privacy", Permission.MANAGE_ORGANIZATION),
    Tab("Billing", "billing", when=_may_pay, icon="credit-card"),
    Tab("Usage", "billing", when=_shows_usage, icon="gauge"),
    Tab("Audit log", "audit-log", Permission.MANAGE_ORGANIZATION),
    Tab("Ownership", "ownership", Permission.OWN_ORGANIZATION),
]
_CONSOLE = [
    Tab("Overview", "/platform", when=_is_operator),
    Tab("Organizations", "/platform/organizations", when=_is_operator),
    Tab("Users", "/platform/users", when=_is_operator),
    Tab("Plans", "/platform/plans", when=_is_operator),
]
GROUPS = [
    Group("Overview", "layout-dashboard", [Tab("Overview", "", Permission.VIEW_MAIL)]),
    Group("Audience", "users", _AUDIENCE),
    Group("Campaigns", "send", _CAMPAIGNS),
    Group("Automations", "workflow", _AUTOMATIONS),
    Group("Delivery", "inbox", _DELIVERY),
    Group("Developers", "key-round", _DEVELOPERS, is_secondary=True),
    Group("Settings", "settings", _SETTINGS, is_secondary=True),
    Group("Console", "server", _CONSOLE, is_secondary=True),
]


class Navigation:
    """What one member sees of the navigation on one page: the sidebar's `entries`, and the current group's `tabs`."""

    def __init__(self, current: RequestContext, tenant: Tenant, home: str) -> None:
        self._current, self._tenant, self._home = current, tenant, home
        self.entries: list[Link] = []
        self.tabs: list[Link] = []
        self.group_label = ""
        open_tab = self._find_open_tab()
        for group in GROUPS:
            # A tab that is otherwise hidden, such as the mailbox once there is a provider, shows while it is open.
            tabs = [tab for tab in group.tabs if tab is open_tab or self._is_visible(tab)]
            links = [Link(tab.label, self._href(tab.path), tab is open_tab) for tab in tabs]
            if not links:
                continue
            is_current = any(link.is_current for link in links)
            label, icon = (group.label, group.icon) if len(tabs) > 1 else (tabs[0].label, tabs[0].icon or group.icon)
            self.entries.append(Link(label, links[0].href, is_current, icon, group.is_secondary))
            if is_current and len(links) > 1:
                self.group_label, self.tabs = group.label, links

    def _find_open_tab(self) -> Tab | None:
        """The tab with the longest path that the page lies under. Of two with one path: the visible, else the last."""
        here = f"{self._current.request.url.path}/"
        matches = [
            (len(path), self._is_visible(tab), tab)
            for group in GROUPS
            for tab in reversed(group.tabs)
            for path in (tab.path, *tab.also)
            if here.startswith(f"{self._href(path)}/")
        ]
        return max(matches, key=lambda match: match[:2])[2] if matches else None

    def _is_visible(self, tab: Tab) -> bool:
        return self._current.can(tab.permission) and tab.when(self._current, self._tenant)

    def _href(self, path: str) -> str:
        return path if path.startswith("/") else f"{self._home}/{path}".rstrip("/")
