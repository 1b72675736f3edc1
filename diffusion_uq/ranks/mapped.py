"""A value in an open file, from which any number of processes use its arrays without a copy.

The file holds where the pickle starts, then the arrays' bytes, and then the pickle.
"""

import mmap
import os
import pickle

_HEADER = 8
_ALIGNMENT = 64


def is_written(descriptor: int) -> bool:
    return any(os.pread(descriptor, _HEADER, 0))


def refuse(descriptor: int) -> None:
    """Give back the room of a write that failed, and leave a header of zeros as its mark."""
    os.ftruncate(descriptor, _HEADER)


def is_refused(descriptor: int) -> bool:
    return os.fstat(descriptor).st_size == _HEADER


def write(descriptor: int, value: object) -> None:
    buffers: list[pickle.PickleBuffer] = []
    pickled, places = pickle.dumps(value, 5, buffer_callback=buffers.append), []
    with os.fdopen(descriptor, "r+b", closefd=False) as file:
        file.seek(_HEADER)
        for buffer in buffers:
            start = file.seek(-file.tell() % _ALIGNMENT, os.SEEK_CUR)
            places.append(slice(start, start + file.write(buffer.raw())))
        header = file.tell().to_bytes(_HEADER)
        pickle.dump((pickled, places), file)
    os.pwrite(descriptor, header, 0)  # Last, so that a write that was cut short counts as none.


def read(descriptor: int) -> object:
    """A process that writes to an array gets its own copy of those pages."""
    whole = memoryview(mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY))
    pickled, places = pickle.loads(whole[int.from_bytes(whole[:_HEADER]) :])
    return pickle.loads(pickled, buffers=[whole[place] for place in places])
