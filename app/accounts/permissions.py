"""What each role may do. A dashboard route names a permission and an API route a scope, never a role."""

from enum import StrEnum

from app.models.accounts import Role


class Permission(StrEnum):
    ENTER = "enter"
    VIEW_AUDIENCE = "view_audience"
    EDIT_AUDIENCE = "edit_audience"
    EXPORT_AUDIENCE = "export_audience"
    VIEW_MAIL = "view_mail"
    EDIT_MAIL = "edit_mail"
    SEND_MAIL = "send_mail"
    MANAGE_INTEGRATIONS = "manage_integrations"
    MANAGE_ORGANIZATION = "manage_organization"
    MANAGE_BILLING = "manage_billing"
    OWN_ORGANIZATION = "own_organization"


class Scope(StrEnum):
    READ_SUBSCRIBERS = "subscribers:read"
    WRITE_SUBSCRIBERS = "subscribers:write"
    DELETE_SUBSCRIBERS = "subscribers:delete"
    READ_TAGS = "tags:read"
    WRITE_TAGS = "tags:write"
    READ_TEMPLATES = "templates:read"
    WRITE_TEMPLATES = "templates:write"
    READ_CAMPAIGNS = "campaigns:read"
    WRITE_CAMPAIGNS = "campaigns:write"
    READ_TRIGGERS = "triggers:read"
    WRITE_TRIGGERS = "triggers:write"
    SEND_EMAILS = "emails:send"
    MANAGE_WEBHOOKS = "webhooks:manage"
    MANAGE_KEYS = "api-keys:manage"
    MANAGE_SETTINGS = "settings:manage"
    MANAGE_BILLING = "billing:manage"
    ADMINISTER = "platform:admin"  # It opens nothing outside a platform admin organization.


_SCOPES = {
    Permission.VIEW_AUDIENCE: (Scope.READ_SUBSCRIBERS, Scope.READ_TAGS),
    Permission.EDIT_AUDIENCE: (Scope.WRITE_SUBSCRIBERS, Scope.DELETE_SUBSCRIBERS, Scope.WRITE_TAGS),
    Permission.VIEW_MAIL: (Scope.READ_TEMPLATES, Scope.READ_CAMPAIGNS, Scope.READ_TRIGGERS),
    Permission.EDIT_MAIL: (Scope.WRITE_TEMPLATES,),
    Permission.SEND_MAIL: (Scope.WRITE_CAMPAIGNS, Scope.WRITE_TRIGGERS, Scope.SEND_EMAILS),
    Permission.MANAGE_INTEGRATIONS: (Scope.MANAGE_WEBHOOKS, Scope.MANAGE_KEYS),
    Permission.MANAGE_ORGANIZATION: (Scope.MANAGE_SETTINGS, Scope.ADMINISTER),
    Permission.MANAGE_BILLING: (Scope.MANAGE_BILLING,),
}
_FOR_ADMINS = {Permission.EXPORT_AUDIENCE, Permission.MANAGE_INTEGRATIONS, Permission.MANAGE_ORGANIZATION}
_FOR_OWNERS = {Permission.MANAGE_BILLING, Permission.OWN_ORGANIZATION}

_GRANTS: dict[Role, frozenset[Permission]] = {
    Role.OWNER: frozenset(Permission),
    Role.ADMIN: frozenset(Permission) - _FOR_OWNERS,
    Role.MEMBER: frozenset(Permission) - _FOR_OWNERS - _FOR_ADMINS,
    Role.BILLING: frozenset({Permission.ENTER, Permission.MANAGE_BILLING}),
}


def list_permissions(role: Role) -> frozenset[Permission]:
    return _GRANTS[role]


def list_grantable_roles(role: Role) -> list[Role]:
    """The roles that a member may give. Nobody grants more than they hold."""
    may_grant = Permission.MANAGE_ORGANIZATION in _GRANTS[role]
    return [each for each in Role if may_grant and _GRANTS[each] <= _GRANTS[role]]


def list_scopes(role: Role) -> frozenset[Scope]:
    return frozenset(scope for permission in _GRANTS[role] for scope in _SCOPES.get(permission, ()))
