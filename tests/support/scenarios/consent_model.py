"""The rules of consent as the manual states them, in memory. It shares no code with Postwren."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

STRICTEST_FIRST = ["complained", "bounced", "unsubscribed", "pending"]
OPT_OUTS = {"complained", "unsubscribed"}
TOPICS = ["news", "tips"]


@dataclass(eq=False)
class Record:
    """A subscriber, who may move from one address to another."""

    addresses: list
    topics: set = field(default_factory=set)
    sequences: set = field(default_factory=set)
    is_deleted: bool = False
    has_been_active: bool = False
    has_been_pending: bool = False  # Since they were last active.
    missed: set = field(default_factory=set)  # The topics that they got meanwhile.
    mailed: set = field(default_factory=set)  # Subjects.

    @property
    def email(self):
        return self.addresses[-1]


@dataclass
class Address:
    record: Record | None = None
    reasons: set = field(default_factory=set)
    left: set = field(default_factory=set)
    is_paused: bool = False
    is_untracked: bool = False
    erased_by: str = ""

    @property
    def status(self):
        return next((reason for reason in STRICTEST_FIRST if reason in self.reasons), "active")

    @property
    def takes_mail(self):
        return not self.reasons and not self.is_paused

    def take_on(self, other):
        self.reasons |= other.reasons
        self.left |= other.left
        self.is_paused |= other.is_paused
        self.is_untracked |= other.is_untracked
        self.record.topics -= self.left

    def lift(self, *reasons):
        self.reasons -= set(reasons)
        if "unsubscribed" in reasons:
            self.erased_by = ""
        if not self.record and self.reasons == {"pending"}:
            self.reasons = set()


class Model:
    def __init__(self):
        self.at = defaultdict(Address)
        self.waiting = []  # Of (subject, a record or an address, topic).

    def listed(self):
        return {email: address for email, address in self.at.items() if address.record}

    def behind_a_link(self, mailed_to, record):
        """The addresses that an opt-out by the link in a mail covers."""
        if not record or record.is_deleted:
            return {mailed_to}
        return {record.email} | ({mailed_to} - self.listed().keys())

    def add(self, email, status="active"):
        address = self.at[email]
        address.record = address.record or Record([email])
        address.reasons |= {status} - {"active"}

    def merge(self, email, row, topics):
        """A row of a file or of the bulk call."""
        if self.at[email].record or not self.at[email].erased_by:
            self.add(email)
            self.at[email].take_on(row)
            self.give(email, topics, fires_triggers=False)

    def give(self, email, topics, fires_triggers=True):
        address = self.at[email]
        for topic in set(topics) - address.left - address.record.topics:
            address.record.topics.add(topic)
            record = address.record
            if "pending" in address.reasons or record.has_been_pending or not record.has_been_active:
                record.missed.add(topic)
            if fires_triggers:
                self._welcome(email, topic)

    def welcome_those_now_active(self):
        """After each step. Someone who was pending gets what their topics would have started."""
        for email, address in self.listed().items():
            record = address.record
            record.has_been_pending |= "pending" in address.reasons
            if not address.reasons:
                for topic in record.missed & record.topics if record.has_been_pending else ():
                    self._welcome(email, topic, may_repeat=False)
                record.has_been_active, record.has_been_pending, record.missed = True, False, set()

    def _welcome(self, email, topic, may_repeat=True):
        address, subject = self.at[email], f"Welcome {topic}"
        welcome = (subject, address.record, topic)
        if address.takes_mail and welcome not in self.waiting and (may_repeat or subject not in address.record.mailed):
            self.waiting.append(welcome)
        if topic == "news" and self.enters(email, "course") and address.takes_mail:
            self.waiting.append(("Course", address.record, topic))

    def enters(self, email, sequence):
        address = self.at[email]
        if address.reasons or sequence in address.record.sequences:
            return False
        address.record.sequences.add(sequence)
        return True

    def join(self, email, topic):
        self.at[email].left.discard(topic)
        self.give(email, [topic])

    def leave(self, email, *topics):
        self.at[email].left |= set(topics)
        if record := self.at[email].record:
            record.topics -= set(topics)

    def confirm(self, email, topic):
        self.add(email)
        address = self.at[email]
        if address.reasons & OPT_OUTS:
            self.leave(email, *set(TOPICS) - {topic})
        address.lift(*STRICTEST_FIRST)
        address.is_paused = False
        self.join(email, topic)

    def delete(self, email):
        if self.at[email].is_paused:
            self.at[email].reasons.add("unsubscribed")
        self._vacate(email).is_deleted = True

    def erase(self, email, by):
        """Returns the addresses that it reaches."""
        reached = {email}
        if self.at[email].record:
            record = self._vacate(email)
            record.is_deleted = True
            reached |= set(record.addresses) - self.listed().keys()
        for address in map(self.at.__getitem__, reached):
            address.reasons.add("unsubscribed")
            address.erased_by = "reader" if address.erased_by == "reader" else by
        return reached

    def move(self, old, new):
        self.at[new].record = self.at[old].record
        self.at[new].record.addresses.append(new)
        self.at[new].take_on(self.at[old])
        self._vacate(old)

    def send_campaign(self, topic):
        for address in self.listed().values():
            if address.takes_mail and topic in {None, *address.record.topics}:
                self.waiting.append(("Campaign", address.record, topic))

    def deliver(self):
        """Exactly what must arrive now, as (address, subject, whether it is tracked)."""
        due = Counter()
        for subject, to, topic in self.waiting:
            if isinstance(to, Record) and to.is_deleted:
                continue
            email = to.email if isinstance(to, Record) else to
            address, is_campaign = self.at[email], subject == "Campaign"
            is_out = topic in address.left or (is_campaign and topic not in {None, *to.topics})
            if address.takes_mail and not is_out:
                due[email, subject, is_campaign and not address.is_untracked] += 1
                if isinstance(to, Record):
                    to.mailed.add(subject)
        self.waiting = []
        return due

    def _vacate(self, email):
        address = self.at[email]
        record, address.record = address.record, None
        address.lift()
        return record
