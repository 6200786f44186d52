"""A long file in pieces, scanned on two threads."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from engine.errors import InputError
from feeds.decoding.fast.byte_search import count_of, places_after
from feeds.decoding.json_text import MAX_MESSAGE_BYTES

A = TypeVar("A")
B = TypeVar("B")

_THREADS = 2
_MAX_LINES_IN_A_CELL = 1000


class Piece(NamedTuple):
    text: bytes
    """Whole lines, the last with its line feed."""
    first_line: int
    lines: int

    def line_ends(self) -> NDArray[np.int64]:
        return places_after(self.text, "\n")

    def from_line(self, line: int) -> "Piece":
        skipped = min(line - self.first_line, self.lines)
        start = self.line_ends()[skipped - 1] if skipped else 0
        return Piece(self.text[start:], line, self.lines - skipped)

    def before_line(self, line: int) -> "Piece":
        lines = line - self.first_line
        return Piece(self.text[: self.line_ends()[lines - 1] if lines else 0], self.first_line, lines)


def pieces_of(name: str, blocks: Iterable[bytes], *, cells_span_lines: bool) -> Iterator[Piece]:
    rest = b""
    line = 1
    for block in blocks:
        cut = block.rfind(b"\n") + 1
        if cut:
            text = b"".join((rest, memoryview(block)[:cut]))
            rest = block[cut:]
            if cells_span_lines and (cut := _outside_quotes(text)) < len(text):
                rest = text[cut:] + rest
                text = text[:cut]
            yield (piece := Piece(text, line, count_of(text, "\n")))
            line += piece.lines
        else:
            rest += block
        if len(rest) > MAX_MESSAGE_BYTES:
            raise InputError(f"{name}:{line}: this line is over {MAX_MESSAGE_BYTES >> 20} MiB. Give one event a line.")
    if rest:
        text = rest.removesuffix(b"\n") + b"\n"
        yield Piece(text, line, count_of(text, "\n"))


def _outside_quotes(text: bytes) -> int:
    """The last line end with an even number of quotes before it. After a stray quote there is none: then the last."""
    quotes = count_of(text, '"') if b'"' in text else 0
    cut = len(text)
    for _ in range(_MAX_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut or len(text)
        start = text.rfind(b"\n", 0, cut - 1) + 1
        quotes -= text.count(b'"', start, cut)
        cut = start
    return len(text)


def peeked(items: Iterator[A]) -> tuple[A | None, Iterator[A]]:
    """The first item, and all of them."""
    first = next(items, None)
    return first, items if first is None else chain([first], items)


def read_ahead(items: Iterator[A]) -> Generator[A, None, None]:
    """The same items. A thread makes the next one while the caller works on this one."""
    with ThreadPoolExecutor(1, "reader") as thread:
        upcoming = thread.submit(next, items, None)
        while (item := upcoming.result()) is not None:
            upcoming = thread.submit(next, items, None)
            yield item


def in_parallel(work: Callable[[A], B], items: Iterable[A]) -> Iterator[tuple[A, B]]:
    """Each item with its result, in order, a few ahead at most. The kernels and NumPy release the interpreter lock."""
    running: deque[tuple[A, Future[B]]] = deque()
    with ThreadPoolExecutor(_THREADS, "reader") as threads:
        for item in items:
            running.append((item, threads.submit(work, item)))
            if len(running) > _THREADS:
                done, result = running.popleft()
                yield done, result.result()
        for done, result in running:
            yield done, result.result()
