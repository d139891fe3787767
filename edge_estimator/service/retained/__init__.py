"""Each site's present state on retained topics, for consumers that know nothing of time."""
