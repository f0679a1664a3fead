"""The weights of the network that proposes lesions, at a pinned commit."""

from pathlib import Path
from typing import TYPE_CHECKING

from app.downloads.cache import Commit, has_sha256
from app.system.atomic_files import write_whole

if TYPE_CHECKING:
    from app.downloads.github import GitHub

FOLDER, FILE = "network", "final.pt"
SOURCE = Commit("The-Obstacle-Is-The-Way/arc-meshchop", "9b407779d1c86f0da5af7cdd8dcb382151c07b90")
PATH = f"experiments/fold_0_restart_0/{FILE}"
SHA256 = "f66bcc77f3e91424fa43e70f11dd2d543cf000edd616233c5d71cc314e7d89b2"
CREDIT = (
    f"A MeshNet (Fedorov et al. 2025), trained on the Aphasia Recovery Cohort: github.com/{SOURCE.repository}, "
    "Apache 2.0 licence."
)


def download(github: "GitHub", folder: Path) -> None:
    github.save(SOURCE, PATH, folder / FILE, has_sha256(SHA256))
    write_whole(folder / "README.txt", f"{CREDIT}\n".encode())


def load(folder: Path) -> bytes | None:
    """Reads the weights. None if the file is missing, or is not the pinned one."""
    if not (folder / FILE).is_file():
        return None
    content = (folder / FILE).read_bytes()
    return content if has_sha256(SHA256)(content) else None
