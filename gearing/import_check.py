"""Notices a user's own module that hides one of the three packages which Gearing installs beside itself."""

from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path

# Each package is known by a module that a user's folder of the same name is unlikely to hold.
_PACKAGES = {"engine": "latest.py", "feeds": "book_file.py", "publishers": "input_events.py"}


def check_not_shadowed() -> None:
    """Raises ImportError naming the file or folder that is in the way."""
    for name, own_module in _PACKAGES.items():
        spec = find_spec(name)
        if spec and not _holds(spec, own_module):
            folders = spec.submodule_search_locations
            place = next(iter(folders)) if folders else spec.origin
            raise ImportError(
                f"{place} hides Gearing's own package `{name}`, because Python finds it first. "
                f"Rename it, for example to my_{Path(place or name).name}, or move it out of that folder.",
                name=name,
            )


def _holds(spec: ModuleSpec, file_name: str) -> bool:
    return any(Path(folder, file_name).exists() for folder in spec.submodule_search_locations or ())
