"""What is asked before someone's role changes, or they leave a team."""

from app.accounts.members import RevokedAccess
from app.core.text.words import join_words, pluralize
from app.models.accounts import Member, Organization, Role
from app.web.forms.confirmations import Question
from app.web.pages import labels

_ROLES = {
    Role.OWNER: "An owner can do everything, including removing other owners and deleting the organization.",
    Role.ADMIN: "An admin manages the team, settings, keys and exports, but not billing or the organization's owners.",
    Role.MEMBER: "A member works with subscribers and mail, but not with the team, settings, keys or exports.",
    Role.BILLING: "The Billing role has the plan and invoices, and sees no subscribers.",
}


def role_change(member: Member, before: Role, losses: RevokedAccess) -> Question:
    old, new = labels.settings.ROLE[before], labels.settings.ROLE[member.role]
    title = f"Change {member.user.name_and_address} from {old} to {new}?"
    lost = _describe(losses)
    return Question(title, [_ROLES[member.role], *lost], "Change the role", is_grave=bool(lost))


def removal(member: Member, losses: RevokedAccess) -> Question:
    access = f"They lose access to {member.organization.name} at once. Their notes stay."
    return Question(f"Remove {member.user.name_and_address}?", [access, *_describe(losses)], "Remove")


def leaving(member: Member, losses: RevokedAccess) -> Question:
    access = "You lose access at once, and need a new invitation to come back."
    return Question(f"Leave {member.organization.name}?", [access, *_describe(losses)], "Leave")


def hand_over(owner: Member, losses: RevokedAccess) -> Question:
    title = f"Hand over {owner.organization.name} to {owner.user.name_and_address}?"
    roles = "You become an admin. Only an owner can make you an owner again."
    return Question(title, [roles, *_describe(losses)], "Hand over", is_grave=False)


def account_deletion(email: str, losses: dict[Organization, RevokedAccess]) -> Question:
    lost = [f"{organization.name}: {sentence}" for organization, each in losses.items() for sentence in _describe(each)]
    return Question(f"Delete the account {email}?", ["This cannot be undone.", *lost], "Delete my account")


def _describe(losses: RevokedAccess) -> list[str]:
    working = [key for key in losses.keys if not key.is_expired]
    kinds = {
        ("API key", "will be revoked for good"): [key.label for key in working if key.revoked_at],
        ("API key", "will lose the scopes that the new role lacks"): [k.label for k in working if not k.revoked_at],
        ("open invitation", "will be deleted"): [each.email for each in losses.invitations],
    }
    sentences = [
        f"{pluralize(len(names), noun)} {fate}: {join_words(names)}." for (noun, fate), names in kinds.items() if names
    ]
    if losses.billing_address:
        sentences.append("This address stops being the billing address, and an owner gets the receipts.")
    return sentences
