"""The matrices of a finite-element export, with common rows."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from ..._common import Array
from ...systems.blocks import is_fixed
from ..formats import matrix_market, triplets
from ..formats.detection import list_file, matrices_among
from ..formats.matrix import PathLike, chosen, read_variable
from ..formats.unknowns import labels_of_free_model, read_unknowns
from ..formats.variables import Refusal, Variable, checked_memory_limit, naming
from .beside import deck_beside
from .dashpots import dashpot_matrix
from .deck import Deck
from .deck_places import DeckPlaces
from .expanded import shares_of_expanded
from .export_files import files_by_role, neighbours, not_found
from .places import Place, Places

# CalculiX exports an axisymmetric model as a segment of 2°.
_SEGMENTS_OF_A_RING = 180
# Nastran's names end with their set of unknowns.
_SET = "(xx|aa|gg|hh|ff)x?"
_NAMES = {
    "stiffness": f"stiffness|k({_SET})?",
    "mass": f"mass|m({_SET})?",
    "damping": f"damping|[cd]|b{_SET}",
    "structural": f"structural|.*dmps.*|k4({_SET})?",
}


class Export:
    """The arguments are those of ``load_structure``, with the four files in ``given``.

    Attributes:
        files, matrices: By role. The structural damping is the stiffness's imaginary part.
        places: What the rows stand for.
        deck: The CalculiX deck beside it, if there is one.
        doubts: What the user must be told.
    """

    def __init__(
        self,
        path: PathLike | None,
        given: Mapping[str, PathLike | None],
        names: Mapping[str, str | None],
        memory_limit: float | None,
    ) -> None:
        for role in names.keys() - _NAMES.keys():
            raise ValueError(f"{role!r} is not a role; those of an export are {', '.join(_NAMES)}")
        self.files = files_by_role(path, given, names)
        self.memory_limit = checked_memory_limit(memory_limit)
        self.matrices: dict[str, csr_array] = {}
        self.doubts: list[str] = []
        self._listings: dict[Path, list[Variable]] = {}
        self._taken: set[tuple[Path, str]] = set()
        with contextlib.ExitStack() as self._open_files:
            for role, file in [(x, self.files[x]) for x in _NAMES if x in self.files]:
                usual = _NAMES[role] + "|b" * (role == "damping")
                with naming(file):
                    variable = chosen(self._listed(file), names.get(role), usual)
                if role == "mass" and not given.get(role) and (file, variable.name) in self._taken:
                    raise not_found(role, file)
                self._take(role, file, variable)
                if role == "mass":  # labelling needs the mass, and the dampings need the labels
                    self.deck = self._label()
            self._account_for_the_rest(names)
        self._listings.clear()
        if self.deck:
            self._complete_from(self.deck, names)

    @property
    def size(self) -> int:
        return self.matrices["stiffness"].shape[0]

    def free(self, hold: Sequence[Place]) -> Array:
        """Which equations are neither fixed nor held, and so are a structure's unknowns."""
        is_free = ~is_fixed(*self.matrices.values())
        with self.looking_up():
            for place in hold:
                is_free &= ~self.places.equations(place)
        if not is_free.any():
            raise ValueError("all unknowns are fixed or held")
        return is_free

    @contextlib.contextmanager
    def looking_up(self) -> Iterator[None]:
        """An error gets the file that labels the equations, and the doubts that may explain it."""
        try:
            yield
        except ValueError as error:
            file = self.files.get("mapping", self.files["stiffness"])
            raise ValueError("; ".join([f"{file}: {error}", *self.doubts])) from None

    def check_size(self, file: Path, rows: int, remedy: str = "") -> None:
        if rows != self.size:
            raise ValueError(
                f"{file} has {rows} rows, but {self.files['stiffness']} has {self.size}; they are "
                f"of different sizes, so one is cut short or from another model{remedy}"
            )

    def spreading(self, file: Path, own: Array) -> csr_array:
        """From the rows of a file, with these nodes and directions, to the export's."""
        assert self.places.unknowns is not None
        if np.array_equal(own, self.places.unknowns):  # as CalculiX's, whose labels repeat
            return scipy.sparse.eye_array(self.size, format="csr")
        shares = self.places.rows_of(own)
        for node, direction in own[shares.sum(axis=0) == 0]:
            raise ValueError(
                f"{file} has node {node}, direction {direction}, but {self.files['stiffness']} "
                "does not; they are of different sizes, so one is cut short or from another model"
            )
        return shares

    def _listed(self, file: Path) -> list[Variable]:
        if file not in self._listings:
            self._listings[file] = list_file(file, self.memory_limit, self._open_files)
        return self._listings[file]

    def _take(self, role: str, file: Path, variable: Variable) -> None:
        self._taken.add((file, variable.name))
        self.doubts += variable.doubts
        if role == "damping" and _is_named("structural", variable.name):
            del self.files[role]
            role = "structural"
        matrix, unknowns = read_variable(file, variable, self.memory_limit, role == "stiffness")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"{file}: the {role} must be square, but has shape {matrix.shape}")
        self.files[role] = file
        if role == "stiffness" and file.suffix == ".con":
            self.doubts.append(
                f"{file.name} is CalculiX's conductivity, and heat follows a first-order equation; "
                "read the matrices with read_matrix, and make an LQOSystem of them"
            )
        if role == "stiffness":
            self.matrices[role] = csr_array(matrix.real)
            self.places = Places(self.size, unknowns, self.doubts)
            if variable.modal is not None:
                self.places.is_modal = variable.modal
            if np.iscomplexobj(matrix):
                self.files["structural"], self.matrices["structural"] = file, csr_array(matrix.imag)
        else:
            matrix = self._completed(role, file, csr_array(matrix), unknowns)
            self.matrices[role] = matrix + self.matrices.get(role, 0)

    def _completed(self, role: str, file: Path, matrix: csr_array, own: Array | None) -> csr_array:
        """Unknowns without mass or damping may be left out, but so does a file cut short."""
        has_no_header, rows = triplets.is_triplets(file), matrix.shape[0]
        if own is not None and self.places.unknowns is not None:
            spread, last = self.spreading(file, own), self.places.unknowns[:, 0].max()
            if role == "mass" and has_no_header and own[:, 0].max() < last:
                raise ValueError(
                    f"{file} ends before node {last} of {self.files['stiffness']}, so it seems cut "
                    f"short; if that node has no mass, add the line '{last},1, {last},1, 0.0'"
                )
            return csr_array(spread @ matrix @ spread.T)
        if role != "mass" and has_no_header and rows < self.size:
            if rows > 2 and matrix.diagonal().all():  # more than a dashpot, and no gap
                self.check_size(file, rows, f"; if not, add the line '{self.size} {self.size} 0.0'")
            matrix.resize((self.size, self.size))
        self.check_size(file, matrix.shape[0])
        return matrix

    def _account_for_the_rest(self, names: Mapping[str, str | None]) -> None:
        rest = list(self._rest())
        for role in ("damping", "structural"):
            found = [x for x in rest if _is_named(role, x[2])]
            if role not in names and role not in self.matrices and len(found) == 1:
                self._take(role, *found[0][:2])
        self.doubts += [
            _left_out(file, variable)
            for file, variable, word in rest
            if (file, variable.name) not in self._taken
            and not any(
                role in names and _is_named(role, word) for role in ("damping", "structural")
            )
        ]

    def _rest(self) -> Iterator[tuple[Path, Variable, str]]:
        """The other matrices that may belong to the export, and what each is called."""
        words = dict(neighbours(self.files["stiffness"]))
        for file in dict.fromkeys([*self._listings, *words]):
            with contextlib.suppress(Refusal, OSError, ImportError):  # not a matrix
                variables = matrices_among(self._listed(file))
                for variable in variables:
                    word = words.get(file, "") if len(variables) == 1 else variable.key
                    fits = variable.shape == (self.size, self.size) or re.search("dmp|damp", word)
                    is_own = len(variables) == 1 or file in self.files.values()
                    if fits and is_own and (file, variable.name) not in self._taken:
                        yield file, variable, word

    def _label(self) -> Deck | None:
        if mapping := self.files.get("mapping"):
            self.places = Places(self.size, self._mapped(mapping), self.doubts)
        file = self.files.get("mapping", self.files["stiffness"])
        if self.places.unknowns is not None:
            self.places.shares = shares_of_expanded(self.places.unknowns, self.matrices["mass"])
        if deck := deck_beside(file, self.places, self.memory_limit):
            self.files["deck"], self.places = deck.path, DeckPlaces(self.places, deck)
        return deck

    def _complete_from(self, deck: Deck, names: Mapping[str, str | None]) -> None:
        if deck.dashpots and "damping" in self.files:
            self.doubts.append(
                f"the dashpots of {deck.path.name} are left out, since "
                f"{self.files['damping'].name} is the damping and may have them"
            )
        elif deck.dashpots and "damping" not in names:
            self.files["damping"] = deck.path
            self.matrices["damping"] = dashpot_matrix(deck, self.places)
        if deck.is_axisymmetric:
            self.matrices = {role: _SEGMENTS_OF_A_RING * x for role, x in self.matrices.items()}

    def _mapped(self, file: Path) -> Array | None:
        if not matrix_market.is_matrix_market(file):
            self.check_size(file, len(unknowns := read_unknowns(file, self.memory_limit)))
            return unknowns
        found = labels_of_free_model(file, self.matrices["stiffness"], self.memory_limit)
        if found is None:
            del self.files["mapping"]
            self.doubts.append(
                f"{file.name} is not used: a list of nodes can only label a free model, and this "
                "one is not; give the .mapping file of HBMAT, or equations' numbers"
            )
        return found


def _is_named(role: str, word: str) -> bool:
    return bool(re.fullmatch(_NAMES[role], word, re.IGNORECASE))


def _left_out(file: Path, variable: Variable) -> str:
    name = file.name if variable.name == file.name else f"{variable.name} of {file.name}"
    return f"{name} is not used; if it is damping, give it with damping= (--damping, or --name)"
