"""Sphinx's settings for the documentation site, which scripts/site builds.

The source folder is the whole checkout, so that a link means the same in the repository and in the site.
"""

import sys
from pathlib import Path

import jaxcrs

sys.path.insert(0, str(Path(__file__).parent))

project, release = "jaxcrs", jaxcrs.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "pages", "entries"]

menu = {  # the pages of each group, in order. Any other page is listed under "More".
    "Python": "library operators gallery accelerators modelling api",
    "The command": "tutorial viewer flow faq clusters commands",
    "Your records": "reading problems settings land multiples offsets volumes",
    "Imaging": "migration depth",
    "Reference": "method files performance",
    "Project": "CHANGELOG architecture CONTRIBUTING",
}

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "examples/*.py"]
exclude_patterns = [".*", "build"]  # so that .venv is not walked
source_suffix = {".md": "markdown", ".py": "markdown"}  # pages.py turns each example into Markdown
myst_heading_anchors = 3
nitpicky = True  # a docstring's link to a name that does not exist is a warning
smartquotes = False  # they would turn the -- of an option into a dash

autosummary_generate = False
maximum_signature_line_length = 90
napoleon_custom_sections = ["Reference"]
napoleon_use_ivar = True
toc_object_entries_show_parents = "all"

html_theme = "furo"
html_title = f"jaxcrs {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
