"""Which edition of a book runs: the file that a worker was given, or the saved one."""
