"""What the panels share about one model. It is kept beside the model, which stays fit to pickle."""

from dataclasses import dataclass
from threading import Lock, RLock
from weakref import WeakKeyDictionary

import pandas as pd

from titra.abm.model import Model
from titra.abm.outputs import AgentResults
from titra.errors import InputError
from titra.viz.network import Neighbourhood


@dataclass(frozen=True, eq=False)
class Snapshot:
    results: AgentResults
    people: pd.DataFrame


class Watch:
    """Hold `lock` to step or read the model: Play steps it in one thread while clicks arrive in another."""

    def __init__(self, model: Model) -> None:
        self.lock = RLock()
        self.neighbourhood = Neighbourhood()
        self.default_person: int | None = None
        self._first_day, self._first_titres = model.day, model.people["titre"].copy()
        self._readings: tuple[int, dict[int, float]] = (-1, {})
        self._latest: tuple[tuple[int, int], Snapshot] | None = None

    def snapshot(self, model: Model, update: int) -> Snapshot:
        """The model's tables, made once for all the panels of one update."""
        if self._latest is None or self._latest[0] != (model.day, update):
            self._latest = (model.day, update), Snapshot(model.results, model.people)
        return self._latest[1]

    def readings(self, model: Model, person: int) -> dict[int, float]:
        """A person's titre by day: on the first day, and at each look since they were chosen."""
        if self._readings[0] != person:
            known = person in self._first_titres.index
            self._readings = person, {self._first_day: float(self._first_titres[person])} if known else {}
        self._readings[1][model.day] = model.person(person).titre
        return self._readings[1]


_watches: WeakKeyDictionary[Model, Watch] = WeakKeyDictionary()
_making = Lock()


def watch(model: Model) -> Watch:
    if not isinstance(model, Model):
        raise InputError(f"These panels show a titra.Model, not a {type(model).__name__}.")
    with _making:
        if model not in _watches:
            _watches[model] = Watch(model)
        return _watches[model]
