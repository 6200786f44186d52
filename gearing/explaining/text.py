"""An explanation for a reader. Only headings start at the margin."""

from collections.abc import Iterator
from textwrap import wrap

from gearing.explaining.figures import FAIR_VALUE, Working
from publishers.text import printable

WIDTH = 120
_NARROWEST_TEXT = 30


def working_lines(working: Working, revision: str, width: int) -> Iterator[str]:
    yield from ("", one_line(f"{working.index} ({working.method}){revision}"))
    yield from wrapped("  fair_value = " if working.method == FAIR_VALUE else "  level = ", working.formula, width)

    yield ""
    names, values = (max(len(getattr(each, key)) for each in working.inputs) for key in ("name", "value"))
    for each in working.inputs:
        yield from wrapped(f"  {each.name:{names}}  {each.value:{values}}  ", each.source, width)

    yield ""
    for step in working.steps:
        if step.formula:
            yield from wrapped(f"  {step.name} = ", step.formula, width)
            for text in dict.fromkeys((step.filled or step.value, step.value)):
                yield from wrapped(f"  {' ' * len(step.name)} = ", text, width)
        elif step.filled:
            is_bare = step.filled == step.value
            yield from wrapped(f"    {step.name}: ", step.value if is_bare else f"{step.filled} = {step.value}", width)
        else:
            yield one_line(f"  {step.name} = {step.value}")

    yield ""
    yield from wrapped("  ", working.conclusion, width)
    if working.notes:
        yield ""
    for note in working.notes:
        yield from wrapped("  - ", note, width)


def wrapped(start: str, text: str, width: int) -> list[str]:
    """Wraps text under its first line's start, and never inside a number or a date."""
    start = one_line(start)
    rows = wrap(
        one_line(text), max(width - len(start), _NARROWEST_TEXT), break_long_words=False, break_on_hyphens=False
    )
    return [(" " * len(start) if number else start) + row for number, row in enumerate(rows)]


def one_line(text: str) -> str:
    """Spells out line ends, so that a restatement's reason cannot pass for a line of the explanation."""
    return printable(text).replace("\n", r"\n")
