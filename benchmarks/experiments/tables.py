"""Markdown for results.md."""

from collections.abc import Iterable, Sequence


def table(heading: Sequence[str], rows: Iterable[Sequence[object]], *pictures: str) -> list[str]:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (heading, ["---"] * len(heading), *rows)]
    return lines + [f"\n![{name}]({name})" for name in pictures]
