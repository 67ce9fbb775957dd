"""The searches behind a problem file's designs."""
