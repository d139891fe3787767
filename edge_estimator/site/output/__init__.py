"""What a site publishes: estimates, events, their uncertainty and their schemas."""
