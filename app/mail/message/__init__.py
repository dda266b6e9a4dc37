"""The bytes of a mail: MIME, quoted-printable and DKIM."""
