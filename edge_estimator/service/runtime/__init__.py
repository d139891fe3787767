"""Running one site on messages, in the same way on a gateway and in a fleet."""
