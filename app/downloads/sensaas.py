"""The SENSAAS atlas of the areas that serve sentences, at a pinned commit."""

from pathlib import Path
from typing import TYPE_CHECKING

from app.downloads.cache import Commit, has_sha256, is_kept
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.downloads.github import GitHub

FOLDER = "atlas"
NAME = "SENSAAS language areas"
SOURCE = Commit("loiclabache/SENSAAS_brainAtlas", "5cba30d1c716b6ad704fa389f23a485585d88be2")
IMAGE, LABELS = "SENSAAS_MNI_ICBM_152_2mm.nii", "SENSAAS_description.csv"
SHA256 = {
    IMAGE: "cfe3ad9073ad93868b3a3b02ca4703803675da05a7b0817637933ef56f5ed90f",
    LABELS: "a3bf5583ef71cfaae38ddcec706cde233aed69f921aa328d8dae3bf1308cd618",
}
CREDIT = f"SENSAAS, by Loïc Labache and colleagues: github.com/{SOURCE.repository}, MIT licence."


def download(github: "GitHub", folder: Path) -> None:
    for name, digest in SHA256.items():
        github.save(SOURCE, f"Atlas/{name}", folder / name, has_sha256(digest))
    write_whole(folder / "README.txt", f"{CREDIT}\n".encode())


def kept(folder: Path) -> bool:
    return all(is_kept(folder / name, has_sha256(digest)) for name, digest in SHA256.items())
