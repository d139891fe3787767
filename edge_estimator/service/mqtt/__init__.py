"""Talking to an MQTT broker. The gateway, the fleet and the commands all use it."""
