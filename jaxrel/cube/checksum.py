"""HDF5's Fletcher checksum, from sums that NumPy takes quickly."""

import numpy as np
from numpy.typing import NDArray

_MODULUS = 65535
_ROW = 4096  # 16-bit words


def fletcher32(data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The four bytes that follow a chunk.

    It needs the sum of the words, and their sum weighed by how many words remain. With the words in
    rows, the weight splits into one of the row and one of the column.
    """
    count = -(-len(data) // 2)
    padded = data if len(data) % (2 * _ROW) == 0 else np.pad(data, (0, -len(data) % (2 * _ROW)))
    words = padded.view("<u2").reshape(-1, _ROW)
    rows = words.sum(axis=1, dtype=np.uint32).astype(np.int64)
    columns = words.sum(axis=0, dtype=np.uint32 if len(words) <= _MODULUS else np.uint64)
    total = int(rows.sum())
    by_row = int((rows % _MODULUS) @ np.arange(len(rows)))
    by_column = int((columns.astype(np.int64) % _MODULUS) @ np.arange(_ROW))
    weighed = count * total - _ROW * by_row - by_column
    # HDF5's words are big-endian, which is a factor of 256; its remainders run from 1 to 65535.
    low, high = ((256 * x - 1) % _MODULUS + 1 if total else 0 for x in (total, weighed))
    return np.array([low, high], dtype="<u2").view(np.uint8)
