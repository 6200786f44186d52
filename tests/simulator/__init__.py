"""Runs the real owner of a book in a made-up world, on a made-up clock."""
