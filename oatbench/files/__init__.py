"""Arrays, tables and images in files. Nothing is unpickled."""
