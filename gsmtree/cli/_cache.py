"""Keeping compiled programs between runs of the command."""

import os
import time
import zlib
from pathlib import Path

_STAMP = ".checked"
_CLOCK_SLACK = 2.0  # seconds: some disks keep times no finer than this
_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # JAX compresses with it where it is installed, and otherwise with zlib
_JAX_LOG_LEVEL = "1"  # a program that has imported JAX hands this on to the commands that it starts
_FATAL_LOG_LEVEL = "3"


def cache_compilations() -> None:
    """Turn on JAX's cache, unless the user has one already or has set GSMTREE_CACHE to nothing."""
    _quieten_xla()  # before JAX is imported, which is when XLA reads the setting
    import jax

    if jax.config.values["jax_compilation_cache_dir"] or os.environ.get("GSMTREE_CACHE") == "":
        return
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("GSMTREE_CACHE") or home / "gsmtree")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        remove_damaged_entries(folder)
    except (OSError, RuntimeError):
        return  # no home to write to: only the start is slower
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _quieten_xla() -> None:
    """Keep XLA's log off the terminal, unless the user has asked for another level than JAX's own.

    On a processor with AVX-512, it logs two long errors about a mismatch of machines for each entry that it loads
    (github.com/openxla/xla/issues/44565). They are false: an entry's key holds the processor's features.
    Real failures still come as exceptions.
    """
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL", _JAX_LOG_LEVEL) == _JAX_LOG_LEVEL:
        os.environ["TF_CPP_MIN_LOG_LEVEL"] = _FATAL_LOG_LEVEL


def is_about_the_cache(message: str) -> bool:
    """Whether a warning is JAX's about an entry that it could not read or write. The next run mends that."""
    return "persistent compilation cache" in message


def remove_damaged_entries(folder: Path) -> None:
    """Remove the entries that a full disk or a killed run has cut short, since JAX never replaces an entry.

    A stamp holds the time of the last check, so each entry is read for this only once.
    """
    stamp = folder / _STAMP
    last_check = stamp.stat().st_mtime if stamp.exists() else 0.0
    this_check = time.time() - _CLOCK_SLACK
    for entry in folder.glob("jit_*-cache"):
        try:
            if entry.stat().st_ctime >= last_check and not _is_whole(entry.read_bytes()):
                entry.unlink()
        except FileNotFoundError:
            continue  # another run has removed it
    stamp.touch()
    os.utime(stamp, (this_check, this_check))


def _is_whole(content: bytes) -> bool:
    try:
        if content.startswith(_ZSTANDARD):
            import imagecodecs

            imagecodecs.zstd_decode(content)
        else:
            zlib.decompress(content)
    except (zlib.error, RuntimeError):
        return False
    return True
