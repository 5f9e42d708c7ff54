"""Sphinx's settings. `scripts/docs` builds the site."""

import re
import shutil

from sphinx.application import Sphinx

import jaxhydro

project, author, release = "jaxhydro", "The jaxhydro developers", jaxhydro.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "auto"  # notebooks keep their outputs, since some need records that do not ship
nb_execution_excludepatterns = ["notebooks/*"]
nb_execution_in_temp = True
nb_execution_raise_on_error = nb_execution_show_tb = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"  # a warning names a temporary file; the text says where one is expected

default_role = "literal"  # docstrings mark code with single backticks, as Markdown does
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
autosummary_ignore_module_all = False
napoleon_use_ivar = True
napoleon_attr_annotations = False
smartquotes = False  # quotes in docstrings are code

html_title = f"jaxhydro {release}"
html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "home_page_in_toc": True,
    "navbar_persistent": [],
}
html_static_path, html_css_files = ["_static"], ["site.css"]
copybutton_exclude = ".gp, .go"

_AS_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec: {name: python3, language: python}\n---\n"


def _copy_notebooks(app: Sphinx) -> None:
    """Sphinx reads only its own folder. The copies keep their dates, and so are not read again."""
    copies = app.srcdir / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    for path in (app.srcdir.parent / "notebooks").glob("*.ipynb"):
        shutil.copy2(path, copies)


def _link_to_copies(app: Sphinx, page: str, source: list[str]) -> None:
    """A page links to a notebook in the repository, which is one folder further up."""
    source[0] = re.sub(r"\]\(\.\./((?:\.\./)*notebooks/)", r"](\1", source[0])


def _run_examples(app: Sphinx, page: str, source: list[str]) -> None:
    """These pages stay plain Markdown in the repository, and show their results on the site."""
    if page == "tutorial" or page.startswith("how-to/"):
        source[0] = _AS_NOTEBOOK + re.sub(r"(?m)^```python$", "```{code-cell} python", source[0])


def _skip_bare_fields(app: Sphinx, what: str, name: str, member: object, *_: object) -> bool | None:
    """A named tuple's own docstring describes its fields."""
    return True if (member.__doc__ or "").startswith("Alias for field number") else None


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _copy_notebooks)
    app.connect("source-read", _link_to_copies)
    app.connect("source-read", _run_examples)
    app.connect("autodoc-skip-member", _skip_bare_fields)
