"""An empty stand-in for libGL, on computers that have none.

The ouster-sdk wheel is linked against libGL for its viewer, so it does not load on a server or a robot with no graphics
libraries. It imports no symbol from it, so any loaded library of that name will do. Python resolves every symbol as it
loads a module: if a later wheel did need one, its import would fail, and nothing would be called that is not there.
"""

import contextlib
import ctypes
import struct
import sys
import tempfile
from pathlib import Path

LIBGL = "libGL.so.1"

# The parts of a 64-bit ELF file, from elf(5).
FILE_HEADER, SEGMENT, DYNAMIC_ENTRY = struct.Struct("16sHHIQQQIHHHHHH"), struct.Struct("IIQQQQQQ"), struct.Struct("qQ")
SYMBOL_SIZE = 24
ET_DYN, EV_CURRENT = 3, 1
PT_LOAD, PT_DYNAMIC, PT_GNU_STACK, READ_WRITE = 1, 2, 0x6474E551, 6
DT_NULL, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT, DT_SONAME = 0, 5, 6, 10, 11, 14
LARGEST_PAGE = 0x10000


def stand_in_if_missing(name: str = LIBGL) -> None:
    """If this fails too, whatever needs the library reports that it is missing."""
    if sys.platform != "linux":
        return
    try:
        ctypes.CDLL(name)
    except OSError:
        with contextlib.suppress(OSError), tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(_empty_library(name))
            ctypes.CDLL(file.name)


def _empty_library(name: str) -> bytes:
    """A shared library for this processor, with a name and no code: headers, dynamic table, null symbol, strings."""
    with Path(sys.executable).open("rb") as python:
        identity, _, machine, _, _, _, _, flags, *_ = FILE_HEADER.unpack(python.read(FILE_HEADER.size))
    strings = b"\0" + name.encode() + b"\0"
    table_at, table_size = FILE_HEADER.size + 3 * SEGMENT.size, 6 * DYNAMIC_ENTRY.size
    symbols_at = table_at + table_size
    strings_at = symbols_at + SYMBOL_SIZE
    size = strings_at + len(strings)
    layout = 0, FILE_HEADER.size, 0, flags, FILE_HEADER.size, SEGMENT.size, 3, 0, 0, 0
    return b"".join(
        [
            FILE_HEADER.pack(identity, ET_DYN, machine, EV_CURRENT, *layout),
            SEGMENT.pack(PT_LOAD, READ_WRITE, 0, 0, 0, size, size, LARGEST_PAGE),
            SEGMENT.pack(PT_DYNAMIC, READ_WRITE, table_at, table_at, table_at, table_size, table_size, 8),
            SEGMENT.pack(PT_GNU_STACK, READ_WRITE, 0, 0, 0, 0, 0, 16),  # without it, the stack would become executable
            DYNAMIC_ENTRY.pack(DT_SONAME, 1),
            DYNAMIC_ENTRY.pack(DT_SYMTAB, symbols_at),
            DYNAMIC_ENTRY.pack(DT_SYMENT, SYMBOL_SIZE),
            DYNAMIC_ENTRY.pack(DT_STRTAB, strings_at),
            DYNAMIC_ENTRY.pack(DT_STRSZ, len(strings)),
            DYNAMIC_ENTRY.pack(DT_NULL, 0),
            bytes(SYMBOL_SIZE),
            strings,
        ]
    )
