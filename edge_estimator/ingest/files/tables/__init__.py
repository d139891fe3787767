"""Reading delimited tables, as loggers and spreadsheets write them."""
