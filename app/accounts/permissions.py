"""What each role may do. Routes name a permission, never a role."""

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
    MANAGE_ORGANIZATION = "manage_organization"


_GRANTS: dict[Role, frozenset[Permission]] = {
    Role.OWNER: frozenset(Permission),
    Role.ADMIN: frozenset(Permission),
    Role.MEMBER: frozenset(Permission) - {Permission.EXPORT_AUDIENCE, Permission.MANAGE_ORGANIZATION},
    Role.BILLING: frozenset({Permission.ENTER}),
}


def granted_to(role: Role) -> frozenset[Permission]:
    return _GRANTS[role]
