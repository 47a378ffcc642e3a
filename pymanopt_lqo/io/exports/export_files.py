"""Finding the files of a finite-element export by their names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..formats.matrix import PathLike
from ..formats.variables import Refusal

# In a file's name a word may stand anywhere, and a letter between separators.
_WORDS = {
    "stiffness": r"stiff?(?:ness)?|(?<=\.)sti$",
    "mass": r"mass|(?<=\.)mas$",
    "damping": r"damp(?:ing)?|dmpv",
}
LETTERS = {"stiffness": "k", "mass": "m", "damping": "d"}
_MAPPING = re.compile(r"mapping|\.dof$", re.IGNORECASE)


def find_export(path: Path) -> dict[str, Path]:
    """The file for each role, in the set that this file, folder or base name belongs to.

    Empty if no names show a mass and a stiffness.
    """
    folder = path if path.is_dir() else path.parent
    files = [x for x in sorted(folder.iterdir()) if x.is_file()] if folder.is_dir() else []
    mappings = [file for file in files if _MAPPING.search(_name(file))]
    sets: dict[tuple[str, str], dict[str, Path]] = defaultdict(dict)
    for file in (file for file in files if file not in mappings):
        for role, word in _WORDS.items():
            for match in re.finditer(rf"{word}|(?<![a-z]){LETTERS[role]}(?![a-z])", _name(file)):
                found = sets[match.string[: match.start()], match.string[match.end() :]]
                if role not in found or file == path:
                    found[role] = file
    whole = [
        found | _mapping(before, found, mappings)
        for (before, _), found in sets.items()
        if {"mass", "stiffness"} <= found.keys()
        and (path.exists() or before.strip("._-") == path.name.lower())
    ]
    whole = [found for found in whole if not path.is_file() or path in found.values()]
    if len(whole) > 1:
        names = " or ".join(found["stiffness"].name for found in whole)
        raise Refusal(f"{path}: there are several exports; name one by a file: {names}")
    return whole[0] if whole else {}


def _name(file: Path) -> str:
    return file.name.lower().removesuffix(".gz")


def _mapping(before: str, found: dict[str, Path], mappings: list[Path]) -> dict[str, Path]:
    """One that is named after a matrix, or else the only one that starts like them."""
    for role in ("stiffness", "mass"):
        for file in mappings:
            if Path(_name(file)).stem in (_name(found[role]), Path(_name(found[role])).stem):
                return {"mapping": file}
    alike = [file for file in mappings if before and _name(file).startswith(before)]
    return {"mapping": alike[0]} if len(alike) == 1 else {}


def files_by_role(
    path: PathLike | None, given: Mapping[str, PathLike | None], names: Mapping[str, str | None]
) -> dict[str, Path]:
    files = {role: Path(file).expanduser() for role, file in given.items() if file is not None}
    start = files.get("stiffness", files.get("mass")) if path is None else Path(path).expanduser()
    if start is not None:
        if not (found := find_export(start)) and not start.exists():
            raise FileNotFoundError(f"{start}: no such file, folder or set of matrix files")
        if not found and path is not None and start.is_file():  # it may hold them all
            found = dict.fromkeys(("mass", "stiffness", *names), start)
        files = found | files
    files = {role: file for role, file in files.items() if names.get(role, role) is not None}
    for role in (role for role in ("mass", "stiffness") if role not in files):
        raise not_found(role, start)
    return files


def not_found(role: str, start: Path | None) -> ValueError:
    place = "" if start is None else f"{start}: "
    near = neighbours(start) if start and start.is_file() else ()
    others = " or ".join(file.name for file, word in near if re.search(_WORDS[role], word))
    hint = f", unless it is {others}" if others else ""
    return ValueError(f"{place}found no {role} matrix{hint}; give its file with {role}= (--{role})")


def neighbours(stiffness: Path) -> Iterator[tuple[Path, str]]:
    """The files that start and end like this one, and what stands between in their names."""
    name = _name(stiffness)
    ending = Path(name).suffix
    for match in list(re.finditer(rf"{_WORDS['stiffness']}|(?<![a-z])k(?![a-z])", name))[-1:]:
        before, after = name[: match.start()], name[match.end() :]
        for file in sorted(stiffness.parent.iterdir()):
            other = _name(file)
            if file.is_file() and other.startswith(before) and other.endswith(ending):
                yield file, other.removeprefix(before).removesuffix(after)
