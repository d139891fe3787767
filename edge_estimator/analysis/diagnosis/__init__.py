"""Whether a model's structure fits a record, by the criteria of Beck's sections 2.5 and 4.4."""
