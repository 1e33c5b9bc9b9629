"""How much input Titra accepts. Every limit lies well above real use."""

from pathlib import Path

from titra.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 4_000_000_000
MAX_COLUMNS = 20_000
MAX_AGE_YEARS = 150
MAX_AGE_BANDS = 2_000
MAX_EDGES = 100_000_000
MAX_PEOPLE = 500_000_000
MAX_YEARS = 1000

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# Limit, use, and the entry of memory.stat for cache that the kernel gives back: versions 2 and 1.
_CGROUP_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
# Asking the system costs more than reading a small file, and this much is always there.
_ALWAYS_FREE_BYTES = 16_000_000


def format_bytes(n_bytes: float) -> str:
    """A size in decimal units, such as '1.5 GB'."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"


def _cgroup_headroom() -> list[int]:
    """Bytes left under each memory limit on this process's control group and its ancestors."""
    try:
        own = [line.split(":", 2)[-1].strip("/") for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        own = []
    groups = {Path(), *map(Path, own), *(parent for name in own for parent in Path(name).parents)}
    headroom = []
    for controller, limit_file, use_file, cache_entry in _CGROUP_FILES:
        for group in groups:
            folder = _CGROUP_ROOT / controller / group
            try:
                left = int((folder / limit_file).read_text()) - int((folder / use_file).read_text())
                entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                headroom.append(max(left + int(entries.get(cache_entry, 0)), 0))
            except (OSError, ValueError):  # no such group, or the limit is "max"
                continue
    return headroom


def _ulimit_headroom() -> list[int]:
    """Bytes left under the limits on address space and data that `ulimit -v` and `ulimit -d` set."""
    import psutil

    if not hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limit, and macOS does not enforce it
        return []
    process = psutil.Process()
    taken = process.memory_info()
    pairs = ((psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data))
    return [max(limit - used, 0) for kind, used in pairs if (limit := process.rlimit(kind)[0]) >= 0]


def available_memory() -> int:
    """Bytes that this process can still take, within any limit of a container, a batch job or `ulimit`."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_cgroup_headroom(), *_ulimit_headroom()])


def require_memory(n_bytes: float, what: str) -> None:
    """Refuse work that needs more memory than is free. `what` is the subject of the message."""
    if n_bytes <= _ALWAYS_FREE_BYTES:
        return
    free = available_memory()
    if n_bytes > free:
        raise InputError(
            f"{what} needs about {format_bytes(n_bytes)} of memory, but only {format_bytes(free)} is free. "
            "Make it smaller, close other programs, or use a machine with more memory."
        )
