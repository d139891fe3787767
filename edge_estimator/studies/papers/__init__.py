"""One module for the experiments of each paper."""
