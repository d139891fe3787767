"""What the weather does to a field: evapotranspiration and snow."""
