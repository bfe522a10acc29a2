"""Reading scans as they come, and writing images."""
