"""The gateway's SQLite store and the directory that holds it."""
