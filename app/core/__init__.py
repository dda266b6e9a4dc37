"""Settings, database, queue, signing and errors. Nothing here knows the product."""
