"""Finds out from a file who may get mail. A column that may speak of consent is either understood or asked about.

`headings` and `values` read single texts with the word lists in `words`. `candidates` judges each column alone and
`neighbours` beside the others, and `columns` then gives it one of the `rules`. `statuses` applies the rules and the
user's answers to rows. `whole_file` judges a file by its name and shape.

Throughout, a *stop* is any status that keeps someone from getting mail.
"""
