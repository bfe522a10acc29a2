"""Renders saved results as a page, in HTML and in Markdown."""
