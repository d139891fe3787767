"""The daemon: MQTT link, store, metrics and HTTP."""
