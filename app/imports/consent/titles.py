"""What the name of a file, a sheet or a section says about everyone in it."""

from app.imports.consent import mentions, words
from app.models.audience import Status

_STATUSES = {
    Status.COMPLAINED: [words.COMPLAINED],
    Status.BOUNCED: [
        words.BOUNCED,
        words.WordList("cleaned invalid* ungültig* inválid* rejected rejects blocks failed"),
    ],
    Status.UNSUBSCRIBED: [
        words.LEFT,
        words.MENTIONS,
        words.WordList("""
            blocked banned removed deleted excluded exclusions archived left leavers stop_list do_not_send don_t_send
            no_thanks gesperrt* baja bajas
        """),
    ],
    Status.PENDING: [words.WordList("unconfirmed unverified not_confirmed unbestätigt* non_confirmé*")],
}
_STAYING = words.WordList("active current members aktiv* mitglieder actifs activos attivi")


def find_status(title: str) -> Status | None:
    """Returns the status that the title suggests, if that is one of people who must get no mail."""
    text = words.normalise(title)
    named = (status for status, lists in _STATUSES.items() if any(each.search(text) for each in lists))
    return next(named, Status.UNSUBSCRIBED if mentions.find(text) else None)


def names_subscribers(title: str) -> bool:
    text = words.normalise(title)
    return any(each.search(text) for each in (words.CONSENT, words.SUBSCRIBER, words.NEWSLETTER, _STAYING))
