"""Other products' exports, known by headings that only they use, and what is special about each."""

from dataclasses import dataclass, field

from app.audience.subscribers import export
from app.core.text.dates import DateOrder
from app.core.text.words import folded
from app.imports.columns.vocabulary import Meaning


@dataclass(frozen=True)
class Product:
    name: str = ""
    signatures: str = ""  # Comma-separated sets of folded headings. A file must have all of one set.
    columns: dict[str, Meaning] = field(default_factory=dict)
    placeholders: frozenset[str] = frozenset()  # What it writes in place of an empty cell.
    date_order: DateOrder | None = None
    leaves_consent_empty: bool = False
    keeps_statuses_in_files: bool = False  # It exports one file for each, so a column "Status" is the account's own.
    plain_fields: frozenset[str] = frozenset()  # Columns that are not searched for consent.
    warning: str = ""

    @property
    def is_postwren(self) -> bool:
        """Whether it is Postwren's own export, whose cells are taken literally."""
        return self is POSTWREN

    @property
    def is_stored_fields(self) -> bool:
        return self is STORED_FIELDS


UNKNOWN = Product()
POSTWREN = Product("Postwren", plain_fields=frozenset({"firstname", "lastname", "tags", "metadata"}))
# Subscribers' own fields, read as if they were a file. A missing field says nothing, so an empty cell has a mark.
EMPTY_CELL = "(empty)"
STORED_FIELDS = Product(placeholders=frozenset({EMPTY_CELL}))
_ADDRESS_BOOK = "An address book shows no consent. Import only people who asked for your mail."
_ALWAYS_EXPORTED = 7
_KNOWN = (
    Product("Mailchimp", "memberrating, leid euid", keeps_statuses_in_files=True),
    Product(
        "Substack",
        "activesubscription emaildisabled, stripeplan startdate",
        {"startdate": Meaning.CREATED_AT},
        plain_fields=frozenset({"activesubscription"}),
    ),
    Product("Ghost", "subscribedtoemails complimentaryplan"),
    Product(
        "listmonk",
        "uuid attributes status",
        warning="listmonk exports someone who left only one list as “enabled”, and they would be active here. "
        "Export each list’s unsubscribed people too, and import that file with the status Unsubscribed.",
    ),
    Product("Buttondown", "secondaryid subscribertype", {"ipaddress": Meaning.CONSENT_IP}),
    Product(
        "MailerLite",
        "subscriber sent opens clicks",
        {"optintimestamp": Meaning.CONFIRMED_AT, "optinip": Meaning.CONFIRMED_IP},
    ),
    Product(
        "Brevo",
        "addedtime modifiedtime, addedtime emailblacklisted, addedtime emailblocklisted, addedtime doubleoptin",
        date_order=DateOrder.DAY_FIRST,
        leaves_consent_empty=True,
    ),
    Product("an address book", "otheremails jobtitle fullname", warning=_ADDRESS_BOOK),
    Product("Google Contacts", "email1value", warning=_ADDRESS_BOOK),
    Product(
        "Outlook",
        "emailaddress email2address, emailadresse email2adresse",
        placeholders=frozenset({"0/0/00", "0.0.00", "00/00/00", "Unspecified", "Keine Angabe"}),
        warning=_ADDRESS_BOOK,
    ),
)


def recognise(headings: list[str]) -> Product:
    if headings[:_ALWAYS_EXPORTED] == list(export.COLUMNS[:_ALWAYS_EXPORTED]):
        return POSTWREN
    folded_headings = set(map(folded, headings))
    for product in _KNOWN:
        if any(folded_headings.issuperset(each.split()) for each in product.signatures.split(",")):
            return product
    return UNKNOWN
