"""Labels for the audit log and the billing history."""

from app.models.bulk import BulkAction

ENTITY = {
    "api_key": "API key",
    "bulk_job": "Bulk job",
    "campaign": "Campaign",
    "domain": "Sending domain",
    "field": "Field",
    "form": "Signup form",
    "image": "Picture",
    "import": "Import",
    "invitation": "Invitation",
    "member": "Team member",
    "note": "Note",
    "organization": "Organization",
    "platform": "Operator",
    "provider": "Mail provider",
    "segment": "Segment",
    "sequence": "Sequence",
    "subscriber": "Subscriber",
    "subscription": "Plan",
    "suppression": "Suppression",
    "tag": "Tag",
    "template": "Template",
    "trigger": "Trigger",
    "webhook": "Webhook",
}
# Only the actions and fields whose own names do not read well.
ACTION = {
    **{f"bulk_job.{action}": f"started to {action}" for action in BulkAction},
    "invitation.resent": "renewed",
    "invitation.sent": "created",
    "organization.appearance_changed": "reader pages changed",
    "organization.bulk_upserted": "subscribers added or updated",
    "organization.exported": "subscribers exported",
    "organization.exported_whole": "everything exported",
    "organization.person_exported": "a person’s data exported",
    "platform.suspended": "sending suspended",
    "platform.tier_granted": "plan granted",
    "platform.unsuspended": "suspension lifted",
    "provider.mailbox_chosen": "built-in mailbox chosen instead",
    "subscriber.reason_lifted": "one reason for getting no mail lifted",
    "subscriber.taken_out": "taken out of a sequence",
    "subscriber.token_issued": "preference link made",
    "subscription.portal_opened": "payment details opened",
}
_FIELD = {
    "amount": "Amount in minor units",
    "alt": "Description",
    "email_from_name": "Sender name",
    "email_reply_to": "Reply address",
    "locale": "Language",
    "max_emails_per_month": "Most mails a month",
    "max_subscribers": "Most subscribers",
    "max_webhook_endpoints": "Most webhook endpoints",
    "may_undo_opt_outs": "May undo opt-outs",
    "only_readers_undo_opt_outs": "Only readers undo opt-outs",
    "q": "Search",
    "sort_order": "Order",
    "subject_name": "About",
    "subscription_tier": "Plan",
    **{f"utm_{part}": f"UTM {part}" for part in ("source", "medium", "campaign")},
}


def get_field_label(name: str) -> str:
    """The label of a recorded value, by its key."""
    return _FIELD.get(name) or name.removeprefix("is_").removesuffix("_id").replace("_", " ").capitalize()
