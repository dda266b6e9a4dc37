"""Postgres: connections, the built-in server, migrations, paging, search and the job queue."""
