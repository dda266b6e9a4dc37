"""A Postgres server, on which tests make and drop databases."""

import re
import secrets
from contextlib import contextmanager

import psycopg


class Postgres:
    def __init__(self, url):
        self.url = url

    def run(self, *statements):
        with psycopg.connect(self.url, autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)

    def url_of(self, name):
        return re.sub(r"(//[^/]*/)[^?]*", rf"\g<1>{name}", self.url, count=1)

    @contextmanager
    def database(self, template=None):
        """Yields the name of a new database: by default an empty one, with the server's own locale."""
        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url) as connection:
            template = template or connection.info.dbname
        self.run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY FILE_COPY")
        try:
            yield name
        finally:
            self.run(f"DROP DATABASE {name} WITH (FORCE)")
