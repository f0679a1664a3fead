"""Printing. Users' text can hold terminal escapes and markup, and must stay text."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def _printable(value: object) -> str:
    return "".join(char if char.isprintable() else "?" for char in str(value))


def say(*lines: str, err: bool = False) -> None:
    for line in lines:
        typer.echo(_printable(line), err=err)


def say_json(value: Any) -> None:
    listed = {"items": value, "next": None} if isinstance(value, list) else value
    typer.echo(json.dumps(listed, indent=2, default=lambda item: item.model_dump(mode="json")))


def say_notices(kind: str, notices: Iterable[Any]) -> None:
    say(*(f"{kind} ({notice.code}): {notice.detail}" for notice in notices))


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table. No cell is wrapped or cut, so that IDs can be copied."""
    cells = [[_printable("" if cell is None else cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    say(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description:<12}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task(description, total=1)
        yield lambda step, share: progress.update(task, description=_printable(step), completed=share)
