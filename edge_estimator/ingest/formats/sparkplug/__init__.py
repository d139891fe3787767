"""``format = "sparkplug"``: Eclipse Sparkplug B."""
