"""Matplotlib figures of images and scans. Nothing here reads or writes a file."""
