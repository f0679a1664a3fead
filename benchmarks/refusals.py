"""How soon, and with how much memory, input past the default limits is refused."""

import io
import itertools
import tarfile
import time
import zipfile
from collections.abc import Callable, Iterator

import httpx
import numpy as np

from app.system.limits import MB
from benchmarks.measuring import installation, memory_samples, print_hardware, print_table
from tests.support import files, mask_forms, workbooks
from tests.support.service import Service


def _endless_workbook(inflated_mb: int) -> bytes:
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbooks.xlsx(files.rows()))) as source,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in source.namelist():
            with archive.open(name, "w", force_zip64=True) as member:
                head, marker, tail = source.read(name).partition(b"</sheetData>")
                member.write(head)
                for _ in range(inflated_mb if name.endswith("sheet2.xml") else 0):
                    member.write(b"<row><c><v>1</v></c></row>" * (MB // 26))
                member.write(marker + tail)
    return packed.getvalue()


def _cases(service: Service) -> dict[str, Callable[[], httpx.Response]]:
    zeros = files.gzipped(bytes(64 * MB)) * 64
    largest = files.gzipped(
        files.nifti(
            np.zeros((1, 1, 1), np.float32),
            dim=[3, 512, 512, 512, 1, 1, 1, 1],
            sform_code=0,
            qoffset_x=256,
            qoffset_y=-256,
            qoffset_z=-256,
        )
    )
    member = tarfile.TarInfo("a.nii")
    member.size = 4096 * MB
    in_zip = files.zipped({"a.nii.gz": files.mask() + zeros})
    declared, within = _endless_workbook(1100), _endless_workbook(900)
    opening = b'--x\r\nContent-Disposition: form-data; name="lesion"; filename="a"\r\n\r\n'
    return {
        "A body with no length, 4 GB": lambda: service.http.post(
            "/v1/predictions",
            content=itertools.chain([opening], itertools.repeat(bytes(MB), 4096)),
            headers={"Content-Type": "multipart/form-data; boundary=x"},
        ),
        "A header that claims 30,000³ voxels": lambda: service.predict(
            mask_forms.plain(dim=[3, *[30_000] * 3, 1, 1, 1, 1])
        ),
        "A gzip of 512³ floats that goes on for 4 GB": lambda: service.predict(largest + zeros),
        "Such a gzip inside a zip": lambda: service.predict(in_zip),
        "A tar.gz with a member of 4 GB": lambda: service.predict(files.gzipped(member.tobuf()) + zeros),
        "An xlsx that inflates to 1.1 GB": lambda: service.post_cohort((files.mask(), declared)),
        "An xlsx that inflates to 0.9 GB": lambda: service.post_cohort((files.mask(), within)),
    }


def rows(service: Service) -> Iterator[list[str]]:
    for name, send in _cases(service).items():
        with memory_samples(service, 0.02) as memory:
            started = time.perf_counter()
            response = send()
            took = time.perf_counter() - started
        yield [
            name,
            f"{response.status_code} `{response.json()['code']}`",
            f"{took:.1f} s",
            f"{max(memory) - memory[0]:.0f} MB",
        ]


def main() -> None:
    print_hardware()
    with installation() as service:
        service.start().train(files.cohort(), method="volume")
        print_table(["input", "answer", "from the first byte", "extra memory"], rows(service))


if __name__ == "__main__":
    main()
