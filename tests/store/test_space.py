"""Deleting on a full disk, and the space that it gives back."""

from app.errors import Unavailable
from app.store.records import scans
from app.system.limits import MB
from tests.support.scan_jobs import stored_scan


def test_the_reserve_makes_room_for_deleting_and_is_taken_again(in_process):
    site = in_process()
    site.store.reserve.keep()
    reserve = site.data_dir / "reserve"
    size = reserve.stat().st_size

    def delete():
        if reserve.exists() and reserve.stat().st_size:
            raise Unavailable("storage_full", "The disk is full.")
        return "deleted"

    assert site.store.deleting(delete) == "deleted" and reserve.stat().st_size == size > 0


def test_the_file_shrinks_when_a_scan_is_deleted(in_process):
    site = in_process()
    scan = stored_scan(site)
    with site.store.database.write() as connection:
        scans.put_files(connection, scan["id"], {scans.DRAFT: bytes(8 * MB)})

    def size():
        return sum(file.stat().st_size for file in site.data_dir.glob("aq.sqlite3*"))

    before = size()
    site.http.delete(f"/v1/scans/{scan['id']}").raise_for_status()
    assert size() < before - 7 * MB
