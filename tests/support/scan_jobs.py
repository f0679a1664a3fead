"""Scans whose jobs are written as finished, for tests about the record that need no image to be fitted."""

from app.lesions import Lesion, grid
from app.store.files import folders
from app.store.records import jobs, normalisations, scans
from tests.support import files

_QUALITY = {"fit": 0.5, "coverage": 1.0, "verdict": "pass"}


def _succeed(site, started, facts, store_files):
    job = site.job(started)
    with site.store.database.write() as connection:
        lease = jobs.claim(connection, job["id"], 60)
        known = {name: job[name] for name in ("days_since_stroke", "scan_id") if name in job}
        jobs.succeed(connection, lease, result=known | {"quality": _QUALITY} | facts)
        store_files(connection, job["id"])
    folders.remove(site.store.folders.uploads / job["id"])
    return site.job(started)


def stored_scan(site, **fields):
    content = {scans.image_name(1): b"a head", scans.DRAFT: b"a drawing"}
    facts = {"series": [{"place": 1, "chosen": True}]}
    return _succeed(site, site.post_for_outline(b"scan", **fields), facts, lambda *job: scans.put_files(*job, content))


def normalised(site, scan, volume=None):
    lesion = Lesion.from_volume((files.volume() if volume is None else volume) > 0)
    facts = {"volume_ml": lesion.volume_ml, "scan_volume_ml": 40.0, "left_fraction": 1.0, "outline": "drawn"}
    brain = grid.to_nifti(lesion.to_volume())
    return _succeed(site, site.confirm(scan, b"mask"), facts, lambda *job: normalisations.add(*job, lesion, brain))
