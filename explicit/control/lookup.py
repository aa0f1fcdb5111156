"""How a controller reads its library."""

import os
from dataclasses import dataclass

from ocp import Problem, checks
from ocp.model import Conditions

from ..learning import Policy
from ..library import BLENDS, TABLES, Library, Neighbourhood, representative


@dataclass(frozen=True, eq=False)
class Lookup:
    """A library of the controller's problem, with the `blend` and `tables` of `ExplicitMPC`."""

    library: Library
    blend: str
    tables: str

    @classmethod
    def read(
        cls, problem: Problem, library: Library | str | os.PathLike[str], blend: str, tables: str
    ) -> "Lookup":
        if isinstance(library, str | os.PathLike) and not Policy.is_at(library):
            library = Library.open(library)
        if isinstance(library, Policy | str | os.PathLike):
            raise TypeError(f"{library} is a policy, and not a library. LearnedMPC takes it.")
        if not isinstance(library, Library):
            raise TypeError(f"library must be a Library or the path of one, got {library!r}.")
        library.check(problem)
        return cls(
            library,
            checks.choice("blend", blend, BLENDS),
            checks.choice("format of the tables", tables, TABLES),
        )

    def around(self, conditions: Conditions) -> Neighbourhood:
        givens = representative(conditions)
        return Neighbourhood(self.library.store, givens, self.blend, self.tables)


def clamping_remarks(outside: list[str]) -> str:
    return f"; clamped to the grid, since outside it in {', '.join(outside)}"
