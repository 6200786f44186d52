"""Backups of a live book, and its restore on another cluster."""
