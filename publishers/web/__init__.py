"""The history server's HTTP side: the API, the stream, the board in the browser, and its own metrics. It only reads."""
