"""One module for each command: it parses the arguments, calls the package and prints."""
