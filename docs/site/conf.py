"""Sphinx's settings. `build.py` gathers the pages."""

import oatbench

project = "oatbench"
release = oatbench.__version__
extensions = ["myst_parser", "sphinx_design"]
myst_enable_extensions = ["colon_fence"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the two hyphens of a flag into a dash
html_theme = "furo"
html_title = f"oatbench {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # a site that is opened from its files cannot fetch them
