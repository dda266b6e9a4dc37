"""The words that files use for columns and statuses. They are compared in the form that `folded` gives."""

from enum import StrEnum
from typing import TypeVar

from app.core.text.words import folded, folded_set
from app.models.audience import Status
from app.models.segments import FieldType

T = TypeVar("T")


class Meaning(StrEnum):
    EMAIL = "email"
    FIRST_NAME = "first_name"
    LAST_NAME = "last_name"
    FULL_NAME = "full_name"
    TAGS = "tags"
    CREATED_AT = "created_at"
    LOCALE = "locale"
    STATUS = "status"
    CONSENT = "consent"
    OPT_OUT = "opt_out"
    BOUNCE = "bounce"
    COMPLAINT = "complaint"
    CONSENTED_AT = "consented_at"
    CONSENT_IP = "consent_ip"
    CONFIRMED_AT = "confirmed_at"
    CONFIRMED_IP = "confirmed_ip"
    CONSENT_RECORDS = "consent_records"
    READER_CHOICES = "reader_choices"
    METADATA = "metadata"
    FIELD = "field"
    NUMBER_FIELD = "number_field"
    DATE_FIELD = "date_field"
    YES_NO_FIELD = "yes_no_field"
    IGNORE = "ignore"


# Columns in which any mark, such as a yes or a date, gives this status.
MARKS = {Meaning.OPT_OUT: Status.UNSUBSCRIBED, Meaning.BOUNCE: Status.BOUNCED, Meaning.COMPLAINT: Status.COMPLAINED}
ABOUT_STATUS = {Meaning.STATUS, Meaning.CONSENT, *MARKS}
NAMES = {Meaning.FIRST_NAME, Meaning.LAST_NAME, Meaning.FULL_NAME}
TIMESTAMPS = {Meaning.CREATED_AT, Meaning.CONSENTED_AT, Meaning.CONFIRMED_AT}
NEW_FIELDS = {
    Meaning.NUMBER_FIELD: FieldType.NUMBER,
    Meaning.DATE_FIELD: FieldType.DATE,
    Meaning.YES_NO_FIELD: FieldType.YES_NO,
}


def _by_word(words: dict[T, str]) -> dict[str, T]:
    return {folded(word): meaning for meaning, text in words.items() for word in text.split()}


COLUMNS = _by_word(
    {
        Meaning.EMAIL: """email emails emailaddress emailaddresses mail mailaddress emailadresse mailadresse
            emailadressen adresseemail adressemail adresseelectronique adressedemessagerie adressecourriel courriel
            correo correoelectronico direcciondecorreo direcciondecorreoelectronico direcciondeemail indirizzoemail
            indirizzomail postaelettronica indirizzopostaelettronica indirizzodipostaelettronica email1value email1
            subscriber primaryemail contactemail subscriberemail""",
        Meaning.FIRST_NAME: "firstname first fname givenname forename vorname prenom nome nombre nombredepila",
        Meaning.LAST_NAME: """lastname last lname surname familyname nachname familienname zuname nomdefamille cognome
            apellido apellidos""",
        Meaning.FULL_NAME: """name fullname displayname contactname vollstandigername vorundnachname nom nomcomplet
            nomecompleto nomeecognome nombrecompleto nombreyapellidos""",
        Meaning.STATUS: """status subscriptionstatus subscriberstatus subscribertype emailstatus memberstatus
            contactstatus marketingstatus emailmarketingstatus emailmarketingconsent newsletterstatus state abostatus
            statut etat stato estado estatus""",
        Meaning.CONSENT: """subscribed issubscribed subscribedtoemails active isactive enabled optin optedin
            emailoptin marketingoptin consent emailconsent marketingconsent acceptsmarketing acceptsemailmarketing
            newsletter abonniert angemeldet einwilligung aktiv abonne inscrit consentement actif iscritto consenso
            attivo suscrito consentimiento activo""",
        Meaning.OPT_OUT: """unsubscribed isunsubscribed unsubscribe unsubscribedat unsubscribedon unsubscribedate
            unsubscribeddate unsubscriptiondate unsubtime unsubscribedfromallemail optout optedout emailoptout
            hasoptedoutofemail emaildisabled emailblacklisted emailblocklisted blacklisted blocklisted blocked
            suppressed donotemail donotmail donotcontact deletedat abmeldedatum gesperrt baja fechadebaja
            dadodebaja datadicancellazione unsub unsubs unsubbed removed cancelled canceled dnc dne nomarketing
            noemail noemails nomail nonewsletter""",
        Meaning.BOUNCE: "bounced hardbounced hardbounce bouncedat cleaned cleantime unzustellbar",
        Meaning.COMPLAINT: "complained complainedat spamcomplaint",
        Meaning.TAGS: """tags tag labels groups groupmembership topics lists categories gruppen kategorien listen
            schlagworter schlagworte themen etiquettes groupes listes libelles etichette gruppi categorie liste
            etiquetas grupos categorias listas""",
        Meaning.CREATED_AT: """createdat created createdon creationdate datecreated dateadded added addedtime joined
            joinedat joindate signup signupdate signedup signedupat subscribedat subscribedon subscribedsince
            subscriptiondate anmeldedatum angemeldetam erstelltam hinzugefugtam dateinscription datedinscription
            inscritle datedecreation creele datadiiscrizione dataiscrizione iscrittoil datadicreazione fechadealta
            fechaderegistro fechadesuscripcion fechadecreacion""",
        Meaning.LOCALE: "locale language lang sprache langue lingua idioma",
        Meaning.CONSENTED_AT: "optintime optindate optintimestamp signuptimestamp consentedat consentdate",
        Meaning.CONSENT_IP: "optinip signupip consentip",
        Meaning.CONFIRMED_AT: "confirmtime confirmedat confirmationdate confirmationtimestamp",
        Meaning.CONFIRMED_IP: "confirmip confirmedip confirmationip",
        Meaning.CONSENT_RECORDS: "consentrecords",
        Meaning.READER_CHOICES: "readerchoices",
        Meaning.METADATA: "metadata attributes attribs",
    }
)

EMPTY_WORDS = {"", "null", "none", "na", "nan", "nil"}

# What databases and spreadsheets write for no value.
PLACEHOLDERS = frozenset({"NULL", "\\N", "N/A", "#N/A", "#NV", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!"})

STATUSES = _by_word(
    {
        Status.ACTIVE: """active subscribed enabled confirmed regular premium gifted trialed optedin optin aktiv
            angemeldet abonniert bestatigt actif abonne abonnee inscrit inscrite confirme attivo attiva iscritto
            iscritta sottoscritto confermato activo activa suscrito suscrita confirmado subscribe allow allowed
            granted consented agreed accepted express explicit implied valid verified deliverable available mailable
            subscriber erlaubt zulassen eingewilligt zugestimmt ativo ativa inscrito inscrita actief aangemeld
            ingeschreven geabonneerd bevestigd prenumererar tilmeldt aktiivinen aktywny aktywna zapisany aktivni
            prihlasen aktif активныи активен подписан подписана 購読中 有効 已订阅 구독중""",
        Status.PENDING: """pending unconfirmed unactivated inactive unverified unbestatigt ausstehend enattente
            nonconfirme inattesa nonconfermato pendiente sinconfirmar notactive notactivated pendente onbevestigd
            niepotwierdzony nepotvrzeno неактивныи""",
        Status.UNSUBSCRIBED: """unsubscribed unsub cancelled canceled disabled blocklisted blacklisted blocked
            removed deleted archived suppressed optedout optout nonsubscribed notsubscribed neversubscribed
            transactional abgemeldet abbestellt ausgetragen gesperrt inaktiv desabonne desabonnee desinscrit
            desinscrite inactif disiscritto disiscritta cancellato inattivo baja debaja dadodebaja dadadebaja
            desuscrito cancelado inactivo withdrawn revoked disallowed widerrufen inativo inactief nieaktywny""",
        Status.BOUNCED: """bounced bounce hardbounce hardbounced cleaned undeliverable unzustellbar rebotado invalid
            unreachable""",
        Status.COMPLAINED: "complained complaint spam junk",
    }
)

# Words that stop mail in any column. Those that are also a name, a place or another thing's status are left out.
SURELY_STOPPED = {word for word, status in STATUSES.items() if status.is_stopped} - folded_set("""
    baja spam junk bounce transactional archived invalid unreachable withdrawn revoked
""")

# Headings that a mailing list shares with clubs, courses and shops.
GENERIC_HEADINGS = folded_set("""
    status memberstatus state statut etat stato estado estatus active isactive aktiv actif attivo activo angemeldet
    inscrit iscritto cancelled canceled baja fechadebaja dadodebaja datadicancellazione
""")
# Statuses of memberships, orders and guests, which no mailing list has.
OTHER_STATUSES = folded_set("""
    member current lapsed expired honorary life lifetime alumni resigned former retired volunteer paid unpaid overdue
    refunded shipped fulfilled unfulfilled processing completed attending notattending attended waitlist waitlisted
    checkedin maybe lead prospect qualified contacted customer won lost mitglied passiv ehrenmitglied fordermitglied
    ausgetreten gekundigt ruhend bezahlt offen versandt storniert warteliste membre adherent ajour expire paye payee
    expediee livree socio scaduto pagato spedito pagado vencido pago lid erelid opgezegd betaald
""")
# Statuses of an account, or results of a check, that may also end its mail.
ACCOUNT_WORDS = folded_set("""
    blocked banned disabled deleted removed gesperrt geloscht invalid bounce dropped spamtrap spamreport abuse 550
    bloque bloqueado bloccato
""")
# Headings that give the name if no other column does. They are kept as fields too.
OTHER_NAMES = folded_set("""
    yourname yourfullname billingname customername membername buyername attendeename participantname ihrname deinname
    votrenom tunombre
""")


def get_meaning(heading: str) -> Meaning:
    return COLUMNS.get(folded(heading), Meaning.FIELD)
