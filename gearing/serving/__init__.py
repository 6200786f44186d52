"""The history server's process: it fills the store from Kafka or from files, and runs the HTTP side on it."""
