"""The page at /: its HTML, with a card for each model, and the files that it loads."""

from importlib.resources import files

import jinja2

from service.web.reports.rendering import STYLE, STYLE_SOURCE
from workers.operations.table import MODELS

# A report brings its style element along when the page parses it.
POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

# The most common situations come first. All other models follow in the order of the table.
_FIRST_CARDS = ("hidden-failure", "screening", "replacement", "condition", "stages", "degradation", "damage")


def index_html() -> bytes:
    """The page itself."""
    models = sorted(MODELS, key=lambda model: (*_FIRST_CARDS, model.name).index(model.name))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return templates.get_template("index.html").render(models=models).encode()


def static_files() -> dict[str, bytes]:
    """The page's scripts, styles and icon, by file name."""
    own = (each for each in files(__name__).joinpath("static").iterdir() if each.is_file())
    return {each.name: each.read_bytes() for each in own} | {"report.css": STYLE.encode()}
