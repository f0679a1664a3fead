"""Reads an image's voxels in pieces, so that memory stays small."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from app.lesions.formats import read_header
from app.lesions.formats.header import several_volumes
from app.system.limits import Limits
from app.uploads.streams import PIECE_BYTES, Opener, open_content, unreadable

# MGH files end in a footer, and some writers pad. Much more means that the header describes other data.
_MAX_TRAILING_BYTES = 1024 * 1024
_STRETCHES_AT_ONCE = 100_000
# Most pieces hold only zeros, and comparing bytes is the quickest way to tell.
_NOTHING = bytes(PIECE_BYTES)
_FIRST = np.zeros(1, np.intp)


class Image:
    """A 3-D image that is read in pieces, as often as needed, and never held whole."""

    def __init__(
        self, opener: Opener, limits: Limits, voxel_file: Opener | None = None, first_of_many: bool = False
    ) -> None:
        """Opens an image. With `first_of_many`, a file of several volumes gives its first, and is not refused."""
        with open_content(opener, limits) as stream:
            self.header = read_header(stream)
        if self.header.volumes > 1 and not first_of_many:
            raise several_volumes(self.header.volumes)
        if suffix := self.header.voxel_file_suffix:
            if voxel_file is None:
                remedy = f"Send it together with the {suffix} file of the same name, in one zip."
                raise unreadable("is a header whose data lie elsewhere", remedy)
            opener = voxel_file
        self._opener, self._limits = opener, limits

    def pieces(self) -> Iterator[tuple[int, np.ndarray]]:
        """The index of each piece's first voxel, and its values as they are stored. Of layers, the highest."""
        header = self.header
        voxel_bytes = header.dtype.itemsize * header.layers
        step = PIECE_BYTES // voxel_bytes
        with open_content(self._opener, self._limits) as stream:
            stream.skip(header.offset)
            voxels = stream.inflated(header.codec) if header.codec else stream
            for start in range(0, total := header.n_voxels, step):
                count = min(step, total - start)
                piece = np.frombuffer(voxels.read_exactly(count * voxel_bytes), header.dtype)
                yield start, piece if header.layers == 1 else reduce(np.maximum, piece.reshape(count, -1).T)
            if header.volumes == 1 and voxels.drain() > _MAX_TRAILING_BYTES:
                raise unreadable("holds far more data than its header describes")

    def stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Stretches of equal voxels, some at a time: `values[i]` holds from `bounds[i]` to the next bound."""
        starts, stored, count, total = [], [], 0, self.header.n_voxels
        for start, piece in self.pieces():
            # As bits, NaN equals NaN and the byte order doesn't matter.
            bits = piece.view(f"u{piece.itemsize}") if piece.itemsize <= 8 else piece
            at = (
                _FIRST if piece.base == _NOTHING else np.concatenate([_FIRST, (bits[1:] != bits[:-1]).nonzero()[0] + 1])
            )
            starts.append(at + start)
            stored.append(piece[at])
            count += len(at)
            if count > _STRETCHES_AT_ONCE or start + len(piece) == total:
                yield np.concatenate([*starts, [start + len(piece)]]), self.scaled(np.concatenate(stored))
                starts, stored, count = [], [], 0

    def scaled(self, stored: np.ndarray) -> np.ndarray:
        """The values that `stored` stands for, with NaN as background."""
        with np.errstate(all="ignore"):
            values = stored.real.astype(float) * self.header.slope + self.header.intercept
        values[np.isnan(values)] = 0
        return values
