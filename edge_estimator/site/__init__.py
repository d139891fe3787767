"""A site turns readings into estimates. Nothing here does I/O or reads a clock."""
