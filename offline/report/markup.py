"""The pieces of a self-contained page. Whatever is passed as text stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

STYLE = """
body { max-width: 62rem; margin: 0 auto; padding: 1rem; font: 16px/1.5 system-ui, sans-serif; color: #1c2026; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin: 1.6rem 0 .4rem; } img { width: 100%; }
div + img { margin-top: 1rem; } th { white-space: nowrap; } summary { margin: 1rem 0 .4rem; font-weight: bold; }
div { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem 1.6rem .25rem 0; border-bottom: 1px solid #dde; text-align: left; vertical-align: top; }
"""
MOST_ROWS = 500


def document(title: str, sections: Iterable[str], more_style: str = "") -> str:
    body = "\n".join(filter(None, sections))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Sidestep: {escape(title)}</title><style>{STYLE}{more_style}</style>
<h1>{escape(title)}</h1>
{body}
</html>
"""


def table(name: str, heads: Sequence[str], rows: Sequence[Sequence[str]], most: int = MOST_ROWS) -> str:
    if not rows:
        return f'<p id="{name}">None.</p>'
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows[:most]]
    lines += [f'<td colspan="{len(heads)}">and {len(rows) - most} more</td>'] if len(rows) > most else []
    return f'<div><table id="{name}">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, dpi=120)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
