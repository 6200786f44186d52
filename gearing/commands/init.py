"""`gearing init`: writes a ready book and its made-up sample."""

import csv
import io
import shlex
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from gearing.ready import DESK, NAMES, book_files, sample_events
from publishers.text import printable


def init(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help=f"One of {', '.join(NAMES)} or {DESK}.", show_default=False)
    ],
    folder: Annotated[
        Path, typer.Option("--dir", metavar="FOLDER", envvar="GEARING_DIR", help="Where to write. Made if missing.")
    ] = Path(),
    # No variable stands for this: one left in a shell would overwrite a desk's book without a word.
    force: Annotated[bool, typer.Option("--force", help="Overwrite the files if they exist.")] = False,
) -> None:
    """Write a ready book for a provider's indices or a desk's notes, with made-up prices."""
    books = {folder / file: text for file, text in book_files(name).items()}
    (book, *linked), sample = books, folder / f"{name}-sample.csv"
    texts = books | {sample: _sample_csv(name)}
    if not force and (taken := [path for path in texts if path.exists() or path.is_symlink()]):
        raise GearingError(f"{taken[0]}: it exists already. Write elsewhere with --dir, or overwrite it with --force.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        problem = "it is not a folder" if isinstance(error, FileExistsError) else (error.strerror or "").lower()
        raise GearingError(f"{error.filename or folder}: cannot write here ({problem}). Name another --dir.") from None

    both = shlex.join([str(book), str(sample)])
    written = f"{book} and {sample}, a made-up trading day"
    if linked:
        written = f"{book}, the {len(linked)} books that it links to, and {sample}, a made-up week"
    print(
        printable(
            f"Wrote {written}. Next:\n\n"
            f"  gearing replay {both}\n"
            f"  gearing check {both}\n\n"
            f"For real levels, supply the values listed at the top of {book}."
        )
    )


def _sample_csv(name: str) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["ts", "symbol", "price", "type"], lineterminator="\n")
    writer.writeheader()
    writer.writerows(sample_events(name))
    return text.getvalue()
