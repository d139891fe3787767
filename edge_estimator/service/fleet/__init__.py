"""A fleet: the same sites on several workers, with NATS JetStream between them."""
