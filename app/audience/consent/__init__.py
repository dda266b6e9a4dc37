"""Who may get mail: statuses, tags, suppressions, and the history that proves them.

Each rule is one statement over a set of people, which may be one person, a list of ids or an import's staging table.
A `build_` function makes such a statement, or a part of one, from a query that selects the people.
"""
