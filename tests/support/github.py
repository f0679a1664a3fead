"""A stand-in for GitHub's API and file host, which behaves as their documentation and bug reports describe."""

import json
from contextlib import contextmanager

from app.downloads import arc, bedside, sensaas, weights
from app.downloads.cache import blob_sha1
from tests.support import SHARED, files
from tests.support.local_server import serving

OTHERS = dict.fromkeys(["wbsub-M1_ses-1_T1w.nii.gz", "lesion_mean_228.nii.gz", "jhu156.nii.gz"], b"other")


class StandIn:
    def __init__(self, table, masks):
        self.table, self.files = table, masks | OTHERS
        self.truncate, self.mishaps, self.requests = False, [], []

    def __call__(self, path, headers):
        self.requests.append((path, headers.get("Authorization")))
        if headers.get("Authorization") == "Bearer stale":
            return 404 if path.startswith("/raw") else 401, {}, b""
        if self.mishaps and self.mishaps[0][0] in path:
            return self.mishaps.pop(0)[1]
        folder, _, name = path.rpartition("/")
        if path == f"/raw/{arc.SCORES.repository}/{arc.SCORES.sha}/participants.tsv":
            return 200, {}, self.table
        if path == f"/raw/{bedside.SOURCE.repository}/{bedside.SOURCE.sha}/{bedside.FILE}":
            return 200, {}, (SHARED / "arc" / bedside.FILE).read_bytes()
        if path == f"/raw/{weights.SOURCE.repository}/{weights.SOURCE.sha}/{weights.PATH}":
            return 200, {}, (SHARED / "network" / weights.FILE).read_bytes()
        if folder == f"/raw/{arc.MASKS.repository}/{arc.MASKS.sha}/NIfTI":
            return 200, {}, self.files[name]
        if folder == f"/raw/{sensaas.SOURCE.repository}/{sensaas.SOURCE.sha}/Atlas":
            return 200, {}, (SHARED / "atlas/sensaas" / name).read_bytes()
        blobs = [{"path": name, "type": "blob", "sha": blob_sha1(content)} for name, content in self.files.items()]
        nested = [blob | {"path": f"NIfTI/{blob['path']}"} for blob in blobs]
        tree, truncated = {
            f"{arc.MASKS.sha}?recursive=1": (nested[:1] if self.truncate else nested, self.truncate),
            arc.MASKS.sha: ([{"path": "NIfTI", "type": "tree", "sha": "f00"}], False),
            "f00": (blobs, False),
        }[path.removeprefix(f"/api/repos/{arc.MASKS.repository}/git/trees/")]
        return 200, {}, json.dumps({"tree": tree, "truncated": truncated}).encode()

    @contextmanager
    def running(self):
        """Gives the settings that lead to it."""
        with serving(self) as url:
            yield {"github_api_url": f"{url}/api", "github_raw_url": f"{url}/raw"}


def with_painted_masks(count=None):
    """The real table, and in the place of the real masks the reconstructed ones."""
    masks = {
        f"w{path.name.replace('_lesion', '_ses-1x2_lesion')}": path.read_bytes()
        for path in files.shared_masks("arc-painted")[:count]
    }
    # The listing must be whole. These have no row in the table, and so are left out.
    masks |= {f"wsub-X{n}_ses-1x2_lesion.nii.gz": b"synthetic filler" for n in range(arc.N_MASKS - len(masks))}
    return StandIn((SHARED / "arc/participants.tsv").read_bytes(), masks)
