"""The one rule that says which events count, for files, for the service and for its corrections."""
