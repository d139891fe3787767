"""The commands. Each parses the arguments, calls the package and prints."""
