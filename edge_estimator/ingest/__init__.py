"""Bytes or files in, readings out."""
