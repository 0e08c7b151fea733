"""LZF, which compressed PCD files use and nothing else here does."""

from ...core.arrays import Ints
from ...core.jit import kernel


@kernel
def decompress(packed: Ints, plain: Ints) -> bool:
    """Whether the bytes `packed` fill `plain` exactly."""
    read = written = 0
    while read < len(packed):
        control = int(packed[read])
        read += 1
        if control < 32:  # that many bytes and one more follow as they are
            length = control + 1
            if read + length > len(packed) or written + length > len(plain):
                return False
            for i in range(length):
                plain[written + i] = packed[read + i]
            read += length
        else:  # a length and a distance back into what has been written
            length = (control >> 5) + 2
            if length == 9 and read < len(packed):
                length += int(packed[read])
                read += 1
            if read >= len(packed):
                return False
            back = ((control & 31) << 8) + int(packed[read]) + 1
            read += 1
            if back > written or written + length > len(plain):
                return False
            for i in range(written, written + length):
                plain[i] = plain[i - back]
        written += length
    return written == len(plain)
