"""A Sphinx extension: docstrings are plain text with `code`, which this makes reStructuredText.

So |x| is an absolute value, a class's name in backticks is a link, and so is docs/page.md.
"""

import re

from sphinx.application import Sphinx

_MARKUP = re.compile(r"`(?P<code>[^`]+)`|\bdocs/(?P<page>[\w/-]+)\.md|[|*\\]|_\b")
_NAME = re.compile(r"(flowcert|[A-Z][a-z]\w*)(\.\w+)*")


def _convert(match: re.Match[str]) -> str:
    if page := match["page"]:
        return f":doc:`/{page}`"
    if code := match["code"]:
        markup = f":py:obj:`.{code}`" if _NAME.fullmatch(code) else f"``{code}``"
        # An escaped space vanishes, and lets the markup touch any other character.
        touches = match.string[match.end() : match.end() + 1].strip()
        return "\\ " + markup + ("\\ " if touches else "")
    return "\\" + match[0]


def _process(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    lines[:] = _MARKUP.sub(_convert, "\n".join(lines)).split("\n")


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _process, priority=100)  # Before Napoleon's.
