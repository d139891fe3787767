"""A single gateway's pipeline: receiver, dispatcher, scheduler and publisher."""
