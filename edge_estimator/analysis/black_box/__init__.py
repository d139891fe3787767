"""Input-output models of a record, with no physics: Beck's section 3."""
