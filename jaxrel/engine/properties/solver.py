"""Fill a tile with one model's properties."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxrel.engine.properties.checking import Check
from jaxrel.engine.properties.inquiry import Inquiry
from jaxrel.engine.properties.solutions import Solutions, TileFiller
from jaxrel.errors import JaxrelError
from jaxrel.limits import MOST_STARTS, check_count
from jaxrel.model.chain import Reals
from jaxrel.study.cases import Case
from jaxrel.study.study import Study


class PropertySolver:
    """A rehearsal at the `typical` point tells which solutions they share, and what those cost."""

    def __init__(
        self,
        study: Study,
        case: Case,
        names: Sequence[str],
        typical: Mapping[str, float],
        filler_for: Callable[[Study, Case], TileFiller],
    ) -> None:
        self._study, self._fixed, self._chain = (
            study,
            study.fixed(case),
            case.model.require_chain(""),
        )
        self._formulas = {name: case.model.properties[name].formula for name in names}
        self._solutions = Solutions(study, case, filler_for)
        rehearsal = Inquiry(self._chain, self._solutions, typical, {}, 1, len(study.wrt), True)
        for name in names:
            try:
                self._result(name, rehearsal)
                starts = max(rehearsal.loads.values(), default=0)
                check_count(starts, MOST_STARTS, "the states from which an inner formula is solved")
            except JaxrelError as error:
                raise JaxrelError(f"in the property {name}: {error}", ("properties",)) from None
        self._fillers = {
            task: self._solutions.filler(task, tuple(wanted))[0]
            for task, wanted in self._solutions.foreseen.items()
        }
        self.operations = self._chain.size * len(names) + sum(
            filler.operations * rehearsal.loads[task] for task, filler in self._fillers.items()
        )

    @property
    def working_bytes(self) -> float:
        return max((x.working_bytes for x in self._fillers.values()), default=0.0)

    def points_to_gather(self, varying: tuple[str, ...]) -> int:
        """Starts that are chosen fill the lanes by themselves."""
        plain = (y for x, y in self._fillers.items() if not (x.start and x.start.is_chosen))
        return max((x.points_to_gather(varying) for x in plain), default=1)

    def _result(self, name: str, inquiry: Inquiry) -> list[Reals]:
        with np.errstate(all="ignore"):
            return Check(inquiry, self._study.wrt).result(self._formulas[name], self._study.order)

    def fill(
        self, arrays: Mapping[str, Sequence[Reals]], columns: Mapping[str, Reals], count: int
    ) -> Inquiry:
        """Each property's arrays are its values and their derivatives."""
        width = len(self._study.wrt)
        inquiry = Inquiry(self._chain, self._solutions, self._fixed, columns, count, width)
        for name in self._formulas:
            for array, values in zip(arrays[name], self._result(name, inquiry)):
                array[...] = values
        return inquiry
