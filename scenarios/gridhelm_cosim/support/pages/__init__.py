"""HTML pages. They need no network, and all text is escaped unless it is marked as our own markup."""

from functools import cache
from typing import Any

import jinja2


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__name__, ".")
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )


def render(page: str, **values: Any) -> str:
    return _environment().get_template(f"{page}.html.jinja").render(**values)
