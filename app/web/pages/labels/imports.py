"""Labels for imports, and for what a file's columns and cells mean."""

from app.imports.columns.vocabulary import Meaning
from app.imports.consent import statuses
from app.imports.consent.values import A_DATE, ANY_OTHER
from app.models.imports import ImportStatus

STATUS = {
    ImportStatus.READING: ("Reading", "busy"),
    ImportStatus.PREVIEW: ("Not confirmed yet", "warn"),
    ImportStatus.CANCELLED: ("Stopped", "plain"),
    ImportStatus.RUNNING: ("Importing", "busy"),
    ImportStatus.COMPLETED: ("Done", "good"),
    ImportStatus.FAILED: ("Failed", "bad"),
}
COLUMN_GROUPS = {
    "The person": {
        Meaning.EMAIL: "Email address",
        Meaning.FIRST_NAME: "First name",
        Meaning.LAST_NAME: "Last name",
        Meaning.FULL_NAME: "First and last name",
        Meaning.TAGS: "Tags",
        Meaning.CREATED_AT: "Signup date",
        Meaning.LOCALE: "Language",
    },
    "Status": {
        Meaning.STATUS: "Status",
        Meaning.CONSENT: "Subscribed: yes or no",
        Meaning.OPT_OUT: "Unsubscribed, if filled in",
        Meaning.BOUNCE: "Bounced, if filled in",
        Meaning.COMPLAINT: "Marked as spam, if filled in",
        Meaning.READER_CHOICES: "The reader’s choices (JSON)",
    },
    "Proof of consent": {
        Meaning.CONSENTED_AT: "Time of signup",
        Meaning.CONSENT_IP: "IP address at signup",
        Meaning.CONFIRMED_AT: "Time of confirmation",
        Meaning.CONFIRMED_IP: "IP address at confirmation",
        Meaning.CONSENT_RECORDS: "Consent records (JSON)",
    },
    "Fields": {
        Meaning.FIELD: "A field, as it is",
        Meaning.NUMBER_FIELD: "A new number field",
        Meaning.DATE_FIELD: "A new date field",
        Meaning.YES_NO_FIELD: "A new yes/no field",
        Meaning.METADATA: "Several fields (JSON)",
    },
    "Nothing": {Meaning.IGNORE: "Do not import"},
}
COLUMN = {meaning: label for group in COLUMN_GROUPS.values() for meaning, label in group.items()}
CELL_VALUE = {"": "Empty", A_DATE: "Any date", ANY_OTHER: "Anything else"}
CELL_STATUS = statuses.CHOICES
