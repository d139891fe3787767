"""Which parameters a record can determine: the analysis behind ``identify``."""
