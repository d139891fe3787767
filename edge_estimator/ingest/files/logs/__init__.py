"""Reading JSON Lines and logs of MQTT messages."""
