"""What the status page and the plots show of a site, as facts and charts that each only draws."""
