"""Typesets the manual's equations as MathML, which browsers draw without scripts or a network.

The syntax is GitHub's: a fenced ``math`` block, or $`…`$ within a line. Plain dollars stay dollars.
"""

import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.preprocessors import Preprocessor

_BLOCK = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
_INLINE = re.compile(r"\$`([^`\n]+)`\$")
_BEFORE_CODE_FENCES = 27  # Markdown's priority: after white space is tidied, at 30


class _Equations(Preprocessor):
    def run(self, lines):
        keep_as_html = self.md.htmlStash.store

        def block(found):
            return keep_as_html(f'<div class="equation">{convert(found[1], display="block")}</div>')

        def inline(found):
            return keep_as_html(convert(found[1]))

        text = _BLOCK.sub(block, "\n".join(lines))
        return _INLINE.sub(inline, text).split("\n")


class MathML(Extension):
    def extendMarkdown(self, md):
        md.preprocessors.register(_Equations(md), "mathml", _BEFORE_CODE_FENCES)


def makeExtension(**options):
    return MathML(**options)
