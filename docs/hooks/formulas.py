"""Render formulas as MathML while the site is built, so that a page needs no script and no network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")

MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)  # by pymdownx.arithmatex
# Browsers ignore the attribute that latex2mathml writes for `\mathcal N`. With braces it writes the letter itself.
UNBRACED_FONT = re.compile(r"(\\math(?:cal|bb|bf)) +(\w)")
CODE_OR_TAG = re.compile(r"<(code|pre|style|iframe)\b.*?</\1>|<[^>]*>", re.DOTALL)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def mathml(found: re.Match[str]) -> str:
        tag, latex = found[1], UNBRACED_FONT.sub(r"\1{\2}", html.unescape(found[2]))
        if tag == "div":
            latex = re.sub(r"\\(min|max|sum)_", r"\\\1\\limits_", latex)  # below the sign, as TeX sets them
        formula = convert(latex, display="block" if tag == "div" else "inline")
        return f'<{tag} class="formula">{formula}</{tag}>'

    content = MARKED.sub(mathml, content)
    for left in re.findall(r".{0,30}(?:\$|\\[a-zA-Z]{2}).{0,30}", CODE_OR_TAG.sub("", content)):
        log.warning("%s has a formula that was not rendered: %s", page.file.src_uri, left)
    return content
