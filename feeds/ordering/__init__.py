"""The one filter for all input: it drops duplicates, chooses between feeds, and puts events in order of time."""
