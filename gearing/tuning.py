"""Settings of the whole process. The `gearing` command makes them; a program that imports Gearing keeps its own."""

import atexit
import ctypes
import gc
import os
import platform

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
"""The numbers of three settings in glibc's malloc.h."""
_KEPT_BYTES = 64 << 20
_LARGEST_KEPT_BLOCK_BYTES = 16 << 20


def tune_process() -> None:
    """Call it before NumPy and Arrow are imported."""
    # Numba and its kin make many objects that live for ever. At Python's default, scanning them again and again, and
    # once more at exit, takes a third of the time to start.
    gc.set_threshold(500_000, 20, 20)
    atexit.register(gc.freeze)
    # Gearing multiplies no matrices, and the threads that NumPy would start for that spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Arrow's own allocator would keep a second store of freed memory beside the one below.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    keep_freed_memory()


def keep_collections_short() -> None:
    """For a service, once it is loaded. A collection that scanned all its code would hold a commit up for 30 ms."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def keep_freed_memory() -> None:
    """Tells the C library's allocator to keep it for the next batch. With another library than glibc it does nothing.

    Each batch needs a few buffers of some megabytes. By default glibc gives them back to the system at once, and the
    next batch pays for fresh pages: a fifth of a busy worker's time.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK_BYTES)
        library.mallopt(_M_ARENA_MAX, 1)  # or each thread would keep memory of its own
