"""The parts of a self-contained HTML page. Users' text is escaped in each of them."""

from __future__ import annotations

import base64
import struct
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import pandas as pd

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: 0 } h2 { font-size: 1.15rem; margin-top: 2rem }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd }
thead th { border-bottom: 2px solid #555 } tbody th, .words td, .words th { text-align: left }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr));
           gap: 1.5rem }
.double { grid-column: 1 / -1 }
figure { margin: 0 } img { width: 100% } figcaption, .aside { color: #555; font-size: .9rem }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .15rem 1rem; font-size: .9rem }
dt { font-weight: 600 } dd { margin: 0 }
.warn { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .4rem 1rem .4rem 2rem }
.findings { font-size: 1.05rem; padding-left: 1.2rem } .findings li { margin: .35rem 0 }
.caveat { border-left: 4px solid #999; background: #f5f5f5; padding: .4rem 1rem; font-size: .9rem }
details { border-top: 1px solid #ddd; padding: .5rem 0 } summary { cursor: pointer }
details > :not(summary) { margin-top: .6rem } td { white-space: nowrap }
.words td { white-space: normal }
@media (max-width: 40rem) { body { margin-top: 1rem } dl { display: block }
                            .findings { font-size: 1rem } dd { margin-bottom: .4rem } }
pre { background: #f5f5f5; padding: 1rem; overflow-x: auto }
"""


def table(frame: pd.DataFrame, style: str = "") -> str:
    with pd.option_context("display.max_colwidth", None):
        body = frame.to_html(escape=True, border=0, na_rep="", float_format="{:.4g}".format)
    return f'<div class="wide {style}">{body}</div>'


def bullets(items: Iterable[str], style: str = "") -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return listed and f'<ul class="{style}">{listed}</ul>'


def folded(title: str, content: str) -> str:
    """A section that opens on a click. `content` is HTML."""
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def warnings(messages: Sequence[str]) -> str:
    return f"<h2>Warnings</h2>{bullets(messages, 'warn')}" if messages else ""


def terms(meanings: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape(term)}</dt><dd>{escape(words)}</dd>" for term, words in meanings.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _width_of(png: bytes) -> str:
    width, height = struct.unpack(">II", png[16:24])
    return "double" if width > 2 * height else "single"


def figures(images: Sequence[tuple[str, bytes]]) -> str:
    """Captions with PNG images."""
    parts = (
        f'<figure class="{_width_of(png)}"><img alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, png in images
    )
    return f'<div class="figures">{"".join(parts)}</div>'


def document(title: str, parts: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>\n"
        f"<h1>{escape(title)}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )
