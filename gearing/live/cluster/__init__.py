"""Which worker runs which book, and the loop in which its owner runs it."""
