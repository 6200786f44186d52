"""`gearing compare`: a book's closes beside those that the provider published.

`published` reads the provider's files and `closes` gathers ours from a replay. `comparison` does the arithmetic,
`outcome` puts these together, `findings` says what it means, and `table` and `plot` show it.
"""
