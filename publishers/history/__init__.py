"""The history server's store: every published message in SQLite, and the closes, figures and files made from them."""
