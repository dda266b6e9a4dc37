"""The preview's summary: how many people will get mail, and why the others will not."""

from app.core.text.words import join_words, pluralize
from app.models.audience import Status

GETS_MAIL, OPTED_OUT_EARLIER, PAUSED, ERASED, REFUSED = "gets_mail", "earlier", "paused", "erased", "refused"

# For one person, and for several.
_WHY_NOT: dict[str, tuple[str, str]] = {
    Status.UNSUBSCRIBED: ("has unsubscribed or said no", "have unsubscribed or said no"),
    Status.PENDING: ("has not confirmed", "have not confirmed"),
    Status.BOUNCED: ("has bounced", "have bounced"),
    Status.COMPLAINED: ("has marked mail as spam", "have marked mail as spam"),
    OPTED_OUT_EARLIER: ("already gets no mail here", "already get no mail here"),
    PAUSED: ("has paused their mail", "have paused their mail"),
    ERASED: ("was erased", "were erased"),
    REFUSED: ("cannot be added", "cannot be added"),
}


def render(people: dict[str, int], refused_rows: int) -> list[str]:
    """Returns its sentences, the first about those who will get mail. `people` counts them by reason."""
    reached = people.get(GETS_MAIL, 0)
    sentences = [f"{pluralize(reached, 'person', 'people') if reached else 'Nobody'} in this file will get your mail."]
    reasons = [f"{people[key]:,} {why[people[key] > 1]}" for key, why in _WHY_NOT.items() if people.get(key)]
    if reasons:
        sentences.append(f"{sum(people.values()) - reached:,} will not: {join_words(reasons)}.")
    if refused_rows:
        sentences.append(f"{pluralize(refused_rows, 'row is', 'rows are')} refused, and will not be imported.")
    return sentences
