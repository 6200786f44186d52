"""One running book, from the records that it reads to the transaction that it commits."""
