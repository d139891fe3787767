"""Logger files in, readings out. ``load.read_files`` is the way in."""
