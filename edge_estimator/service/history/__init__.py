"""What the status page looks back on: thinned in memory, stored with each site's checkpoint."""
