"""From a table's rows to people: what each column and each cell means."""
