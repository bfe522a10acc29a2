"""The table of options, and what is made from it: keywords, scanner files and the saved record."""
