"""Finds the head in one series, and stores that series for the editor."""

from dataclasses import dataclass

import numpy as np

from app.scans import aligning, tissues
from app.scans.brightness import CT_DESCRIPTION
from app.scans.defacing import without_face
from app.scans.finding import proposal
from app.scans.preparing import Prepared, no_finer_than_1_mm, prepare
from app.scans.quality import LOOSE_FIT, FitQuality, agreement
from app.scans.reading import Head, Source
from app.scans.volume import Volume

_NO_MASK = Volume(np.zeros((2, 2, 2), np.uint8), np.eye(4))
_GROSS_ASYMMETRY = 0.25


@dataclass(frozen=True)
class Placed:
    """A series in which the head was found."""

    source: Source
    head: Head
    coarse: Volume  # its tissue, in voxels of 1 mm or more
    prepared: Prepared
    to_scan: np.ndarray
    quality: FitQuality

    def faceless(self) -> bytes:
        """The image that is kept of it, as .nii.gz."""
        image = without_face(self.head, self.to_scan, is_fit_loose=self.quality.fit < LOOSE_FIT)
        return self.as_stored(image).to_nifti(CT_DESCRIPTION if self.head.ct else "")

    def as_stored(self, volume: Volume) -> Volume:
        """Moves a DICOM series' slices from the first axis to the last, where image editors expect them."""
        if not self.source.series:
            return volume
        order = np.eye(4)[:, [2, 1, 0, 3]]
        order[0, 2:] = -1, len(volume.data) - 1  # transposing turns the slices' normal round, so they are reversed too
        return Volume(volume.data[::-1].T, volume.affine @ order)


def place(source: Source, head: Head, mask: Volume | None = None, likely_pose: np.ndarray | None = None) -> Placed:
    """Aligns a series with the template, and raises unless it shows a whole brain."""
    coarse = no_finer_than_1_mm(head.tissue)
    prepared = prepare(coarse, mask or _NO_MASK)
    if likely_pose is not None and aligning.has_kept_still(prepared, likely_pose):
        to_scan = likely_pose
    else:
        to_scan = aligning.align(prepared)
    aligned = prepared.on_template(to_scan)
    if not mask and agreement(aligned) < LOOSE_FIT:
        # A very large lesion pulls the fit aside. It is darker than its mirror image on most scans, so leave that out.
        dark = proposal.asymmetry(aligned.image) < -_GROSS_ASYMMETRY
        without = prepare(coarse, Volume(dark.view(np.uint8), to_scan @ tissues.AFFINE))
        again = aligning.align(without)
        if agreement(aligned_again := without.on_template(again)) > LOOSE_FIT:
            prepared, to_scan, aligned = without, again, aligned_again
    return Placed(source, head, coarse, prepared, to_scan, FitQuality.judge(aligned, to_scan))
