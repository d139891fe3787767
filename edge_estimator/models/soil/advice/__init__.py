"""Works out when and how much to irrigate, from a water balance of the root zone."""
