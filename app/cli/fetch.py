"""`aq fetch`, which downloads public data."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import progress_bar, say
from app.errors import Conflict, Unavailable

if TYPE_CHECKING:
    from app.downloads.github import GitHub

cli = typer.Typer(
    help="Download public data. Run it again to resume. GITHUB_TOKEN raises GitHub's rate limits.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Folder = Annotated[
    Path | None,
    typer.Argument(file_okay=False, metavar="[DIR]", help="By default, where this machine's service looks."),
]
ApiUrl = Annotated[str | None, typer.Option(help="GitHub's API, or a mirror. By default, AQ_GITHUB_API_URL.")]
RawUrl = Annotated[str | None, typer.Option(help="GitHub's file host, or a mirror. By default, AQ_GITHUB_RAW_URL.")]


@contextmanager
def _fetching(
    name: str, folder: Path | None, api_url: str | None, raw_url: str | None
) -> Iterator[tuple["GitHub", Path]]:
    from app.downloads.github import GitHub, Offline
    from app.settings import load_settings
    from app.store.files.folders import Folders

    settings = load_settings()
    by_hand = f"Run `aq fetch {name} {name}` where there is internet, and copy that folder into AQ_DATA_DIR/public."
    if not settings.downloads:
        raise Conflict("downloads_off", f"Downloads are turned off here (AQ_DOWNLOADS). {by_hand}")
    if folder is None:
        (folders := Folders(settings.data_dir)).create()
        folder = folders.public / name
    addresses = api_url or settings.github_api_url, raw_url or settings.github_raw_url
    try:
        with GitHub(*addresses, os.environ.get("GITHUB_TOKEN"), on_limit=partial(say, err=True)) as github:
            yield github, folder
    except Offline as error:
        raise Unavailable(error.code, f"{error.detail} {by_hand}") from None


@cli.command()
def arc(folder: Folder = None, api_url: ApiUrl = None, raw_url: RawUrl = None) -> None:
    """The Aphasia Recovery Cohort."""
    from app.downloads import arc, bedside

    with _fetching(arc.FOLDER, folder, api_url, raw_url) as (github, target), progress_bar("listing") as show:
        lesions, scores = arc.download(github, target, lambda share: show("downloading", share))
        try:
            bedside.download(github, target)
        except Unavailable as error:
            say(
                f"The bedside scores could not be fetched, and a training will do without them. {error.detail}",
                err=True,
            )
    own = [str(lesions), str(scores), "--name", "ARC", "--stage", "chronic"]
    say(
        *arc.CREDIT,
        "",
        "Train on it with:",
        "  " + shlex.join(["aq", "train", *(own if folder else ["--cohort", "arc"])]),
    )


@cli.command()
def atlas(folder: Folder = None, api_url: ApiUrl = None, raw_url: RawUrl = None) -> None:
    """The SENSAAS atlas, so that reports name the language areas that are hit."""
    from app.downloads import sensaas

    with _fetching(sensaas.FOLDER, folder, api_url, raw_url) as (github, target):
        sensaas.download(github, target)
    setting = f"AQ_ATLAS={target.absolute() / sensaas.IMAGE},{target.absolute() / sensaas.LABELS}"
    elsewhere = ["To use it, copy the folder to public/atlas in the data directory, or set:", f"  {setting}"]
    say(sensaas.CREDIT, *(elsewhere if folder else [f"It is in {target}. Reports use it from now on."]))


@cli.command()
def network(folder: Folder = None, api_url: ApiUrl = None, raw_url: RawUrl = None) -> None:
    """The network that proposes a lesion from a scan."""
    from app.downloads import weights

    with _fetching(weights.FOLDER, folder, api_url, raw_url) as (github, target):
        weights.download(github, target)
    place = "To use it, copy the folder to public/network in the data directory." if folder else f"It is in {target}."
    say(weights.CREDIT, place)
