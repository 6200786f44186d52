"""The readers that desks' own programs use: of the history server, and of Kafka itself. Neither loads the engine."""
