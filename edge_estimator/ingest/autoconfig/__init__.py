"""Drafting a site from the columns of files or the fields of messages."""
