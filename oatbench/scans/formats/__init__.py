"""One module for each format of scans. `scans.opening` lists them."""
