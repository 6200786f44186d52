"""Who may do what to a running book, and the record of what was done."""
