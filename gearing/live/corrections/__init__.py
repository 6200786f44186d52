"""Takes late input and the requests of operators into a running book."""
