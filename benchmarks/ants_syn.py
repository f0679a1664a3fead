"""ANTs' default SyN, for `benchmarks.scans`. It runs in an environment of its own, which needs only antspyx.

Arguments: the template, the scan, its mask, and the file for the result. Prints the processor time.
"""

import os
import sys
import time
from pathlib import Path


def main(template: str, scan: str, mask: str, output: str) -> None:
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    import ants

    started = time.process_time()
    fixed, moving, lesion = map(ants.image_read, (template, scan, mask))
    folder = f"{Path(output).parent}{os.sep}"
    fitted = ants.registration(fixed, moving, "SyN", moving_mask=1 - lesion, outprefix=folder, random_seed=1)
    ants.image_write(ants.apply_transforms(fixed, lesion, fitted["fwdtransforms"]), output)
    print(time.process_time() - started)


if __name__ == "__main__":
    main(*sys.argv[1:])
