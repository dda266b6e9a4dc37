"""The words that files use for columns and statuses. They are compared in the form that `folded` gives."""

import re
import unicodedata
from enum import StrEnum
from functools import lru_cache
from typing import TypeVar

from app.models.audience import Status

T = TypeVar("T")


class Meaning(StrEnum):
    EMAIL = "email"
    FIRST_NAME = "first_name"
    LAST_NAME = "last_name"
    FULL_NAME = "full_name"
    STATUS = "status"
    CONSENT = "consent"
    OPT_OUT = "opt_out"
    BOUNCE = "bounce"
    COMPLAINT = "complaint"
    TAGS = "tags"
    CREATED_AT = "created_at"
    METADATA = "metadata"
    FIELD = "field"


@lru_cache(maxsize=1024)
def folded(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text.casefold()))


def _by_word(words: dict[T, str]) -> dict[str, T]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


COLUMNS = _by_word(
    {
        Meaning.EMAIL: """email emails emailaddress emailaddresses mail mailaddress emailadresse mailadresse
            adresseemail adressemail courriel correo correoelectronico indirizzoemail email1value subscriber
            primaryemail contactemail subscriberemail""",
        Meaning.FIRST_NAME: "firstname first fname givenname forename vorname prenom nome nombre",
        Meaning.LAST_NAME: """lastname last lname surname familyname nachname familienname nomdefamille cognome
            apellido apellidos""",
        Meaning.FULL_NAME: "name fullname displayname contactname nom nomcomplet nombrecompleto",
        Meaning.STATUS: """status subscriptionstatus subscriberstatus subscribertype emailstatus memberstatus
            contactstatus marketingstatus emailmarketingstatus emailmarketingconsent state statut stato estado""",
        Meaning.CONSENT: """subscribed issubscribed subscribedtoemails active isactive enabled optin optedin
            emailoptin marketingoptin consent emailconsent marketingconsent acceptsmarketing acceptsemailmarketing
            newsletter abonniert angemeldet einwilligung abonne iscritto suscrito""",
        Meaning.OPT_OUT: """unsubscribed isunsubscribed unsubscribe unsubscribedat unsubscribedon unsubscribedate
            unsubscribeddate unsubscriptiondate unsubtime unsubscribedfromallemail optout optedout emailoptout
            hasoptedoutofemail emaildisabled emailblacklisted emailblocklisted blacklisted blocklisted blocked
            suppressed donotemail donotmail donotcontact deletedat abgemeldet desabonne desinscrit disiscritto baja""",
        Meaning.BOUNCE: "bounced hardbounced hardbounce bouncedat cleaned cleantime",
        Meaning.COMPLAINT: "complained complainedat spamcomplaint",
        Meaning.TAGS: "tags tag labels groups topics lists categories gruppen etiquettes etiquetas",
        Meaning.CREATED_AT: """createdat created createdon creationdate datecreated dateadded added addedtime
            joined joinedat joindate signupdate signedup subscribedat subscribedon subscriptiondate optintime
            anmeldedatum""",
        Meaning.METADATA: "metadata attributes attribs",
    }
)

YES = {"true", "yes", "y", "t", "1", "x", "on", "ja", "j", "wahr", "oui", "vrai", "si", "vero", "verdadero"}
NO = {"false", "no", "n", "f", "0", "off", "nein", "falsch", "non", "faux", "falso"}
NOTHING = {"", "null", "none", "na", "nan", "nil"}

STATUSES = _by_word(
    {
        Status.ACTIVE: """active subscribed enabled confirmed regular premium gifted trialed optedin optin aktiv
            angemeldet abonniert actif abonne attivo iscritto activo suscrito""",
        Status.PENDING: "pending unconfirmed unactivated inactive unverified unbestatigt enattente pendiente",
        Status.UNSUBSCRIBED: """unsubscribed unsub cancelled canceled disabled blocklisted blacklisted blocked
            removed deleted archived suppressed optedout optout nonsubscribed notsubscribed neversubscribed
            transactional abgemeldet inaktiv desabonne desinscrit disiscritto baja""",
        Status.BOUNCED: "bounced bounce hardbounce hardbounced cleaned undeliverable",
        Status.COMPLAINED: "complained complaint spam junk",
    }
)
