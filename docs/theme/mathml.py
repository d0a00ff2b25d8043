"""A hook for MkDocs that turns the pages' LaTeX into MathML, which browsers typeset with no script and no network."""

import html
import re

from latex2mathml.converter import convert

_INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.DOTALL)
_DISPLAYED = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    content = _INLINE.sub(lambda found: _mathml(found[1], "inline"), content)
    return _DISPLAYED.sub(lambda found: _mathml(found[1], "block"), content)


def _mathml(escaped_latex: str, display: str) -> str:
    mathml = convert(html.unescape(escaped_latex), display=display)
    if "\\" in mathml:  # the converter passes on a command that it does not know
        raise ValueError(f"cannot typeset {escaped_latex}")
    return mathml.replace("<mi>log</mi>", '<mo lspace="0.17em" rspace="0.17em">log</mo>')  # spaced as TeX does
