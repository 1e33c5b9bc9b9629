"""One person's booster problem: its parameters, and what can be asked of it."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from titra.checks import CONVENTIONS, Convention, choice, figures, number
from titra.errors import InputError, suggest
from titra.optimizer.booster.grid import BoosterOutcome, Programme, make_timeline
from titra.optimizer.booster.solution import BoosterSolution
from titra.optimizer.booster.terms import HUGE, ByAge, Terms, age_bands

_SHARES = (
    "failure",
    "efficacy",
    "illness_utility",
    "later_utility",
    "natural_boost_chance",
    "infection_scale",
)
_BY_AGE = (
    "hazard_per_year",
    "deaths_per_year",
    "case_cost",
    "yearly_case_cost",
    "case_qaly_loss",
    "extra_case_loss",
)
_CHOICES = {
    "objective": ("cost", "qaly"),
    "convention": CONVENTIONS,
    "booster_response": ("fixed", "titre_dependent"),
}
_UTILITIES = ("illness_utility", "later_utility", "illness_years")
# The keywords that a choice leaves without effect.
_IDLE = {
    ("objective", "cost"): ("willingness_to_pay", "case_qaly_loss", *_UTILITIES),
    ("booster_response", "titre_dependent"): ("booster_multiple",),
    ("convention", "consistent"): ("infection_scale",),
    ("convention", "published"): (
        "hazard_per_year",
        "deaths_per_year",
        "natural_boost_chance",
        "review_years",
        "efficacy",
        "illness_years",
        "case_qaly_loss",
    ),
    ("natural_boost_chance", 0): ("natural_boost_titre",),
}
_VARIED = ("response_titre", "waning_per_year", "hazard_per_year", "failure", "discount_per_year")


@dataclass(frozen=True, kw_only=True)
class BoosterProblem:
    """When should one vaccinated person, whose titre is known and wanes, pay for a booster?

    The model and its defaults (measles in Slovakia, in euros) follow Katráková (2020). Titres are in mIU/ml.
    An input "by age" is a number, or a mapping or pairs from an age to the value from that age on.

    Attributes:
        objective: "cost" is the payer's expenses; "qaly" the person's own, plus lost health in money.
        convention: "published" repeats the source's computation with its flaws, for replication only.
        response_titre: Titre after a dose that works.
        start_titre: Titre at the start age; `response_titre` by default, and 0 after a failed dose.
        booster_response: "fixed" is `booster_multiple * response_titre`. "titre_dependent" is the source's
            parabola in the titre before the dose: 1200 at 0, and 650 from 550 to 650.
        waning_per_year: Rate of the exponential fall of the titre.
        failure: Chance that a dose does nothing.
        none_titre, full_titre, steepness_per_titre, efficacy: As in the [protection] table.
        hazard_per_year: Force of infection on a fully susceptible person, by age.
        deaths_per_year: Hazard of death from other causes, by age.
        natural_boost_chance: Chance that an exposure which does not infect raises the titre.
        natural_boost_titre: The titre that it raises to; `response_titre` by default.
        review_years: Boosters come only at multiples of this since the start; 0 means at any step.
        horizon_years: Years, from the start age, over which losses count.
        dose_price: 25.41 for "cost" and 12.23 for "qaly" by default.
        case_cost, yearly_case_cost: Paid once, and each year up to the horizon, by age at infection.
        extra_case_loss: A further loss per case by age, such as the harm that it does to others.
        willingness_to_pay: Value of a year in full health.
        illness_utility, illness_years, later_utility: Quality of life during and after a case.
        case_qaly_loss: QALYs lost per case by age, in place of those three.
        infection_scale: For "published": a factor on its chance of infection per step.
        step_years: At most 0.01 by default. For "published" it is part of the model, and 0.001.
    """

    objective: Literal["cost", "qaly"] = "cost"
    convention: Convention = "consistent"
    response_titre: float = 900
    start_titre: float | None = None
    booster_response: Literal["fixed", "titre_dependent"] = "fixed"
    booster_multiple: float = 1
    waning_per_year: float = 0.069
    failure: float = 0.05
    none_titre: float = 150
    full_titre: float = 350
    steepness_per_titre: float = 0.1
    efficacy: float = 1
    hazard_per_year: ByAge = 0.05
    deaths_per_year: ByAge = 0
    natural_boost_chance: float = 0
    natural_boost_titre: float | None = None
    review_years: float = 0
    start_age_years: float = 2
    horizon_years: float = 70
    discount_per_year: float = 0.03
    dose_price: float | None = None
    case_cost: ByAge | None = None
    yearly_case_cost: ByAge | None = None
    extra_case_loss: ByAge = 0
    willingness_to_pay: float = 51_922
    illness_utility: float = 0.83803
    illness_years: float = 0.04
    later_utility: float = 0.9986
    case_qaly_loss: ByAge | None = None
    infection_scale: float = 1
    step_years: float | None = None

    def __post_init__(self) -> None:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        number("start_age_years", self.start_age_years, high=1000)
        for name, default in defaults.items():
            value = getattr(self, name)
            if name in _CHOICES:
                choice(name, value, _CHOICES[name])
            elif value is None and default is None:
                continue
            elif name in _BY_AGE:
                object.__setattr__(self, name, age_bands(name, value, self.start_age_years))
            else:
                value = number(name, value, high=1 if name in _SHARES else math.inf)
                object.__setattr__(self, name, value)
        for name in ("full_titre", "steepness_per_titre", "horizon_years", "step_years"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), positive=True)
        number("horizon_years", self.horizon_years, low=1e-6, high=1000)
        if self.none_titre > self.full_titre:
            raise InputError("none_titre is above full_titre. Swap them, or lower none_titre.")
        idle = {
            name: f"{key} is {value!r}"
            for (key, value), names in _IDLE.items()
            if getattr(self, key) == value
            for name in names
        }
        if self.case_qaly_loss is not None:
            idle |= dict.fromkeys(_UTILITIES, "case_qaly_loss is given")
        for name, cause in idle.items():
            if getattr(self, name) != defaults[name]:
                raise InputError(f"{name} cannot apply while {cause}. Leave one of them out.")

    def replace(self, **changes: Any) -> "BoosterProblem":
        """A copy with other values for some keywords."""
        names = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - names:
            raise InputError(f"A booster problem has no parameter '{name}'. {suggest(name, names)}")
        return dataclasses.replace(self, **changes)

    def solve(self) -> BoosterSolution:
        """The policy with the least expected discounted loss, by backward induction over age and titre."""
        terms = Terms(self)
        return BoosterSolution(Programme(terms, make_timeline(terms)))

    def evaluate(self, ages_years: ArrayLike) -> BoosterOutcome:
        """The outcome of a fixed calendar: a dose at the step nearest each age, whatever the titre."""
        end = self.start_age_years + self.horizon_years
        ages = np.sort(figures("ages_years", ages_years, low=self.start_age_years, high=end), axis=None)
        terms = Terms(self)
        programme = Programme(terms, make_timeline(terms).reviewed_at(ages))
        return programme.outcome(programme.follow(programme.below(np.inf if ages.size else 0.0))[0])

    def sensitivity(self, values: Mapping[str, Iterable[Any]] | None = None) -> pd.DataFrame:
        """Solve again with one parameter changed at a time; a row for each.

        `values` maps keywords to the values to try. By default the main parameters and the price of a dose
        are halved, kept and doubled.
        """
        if values is None:
            now = {name: getattr(self, name) for name in _VARIED} | {"dose_price": Terms(self).dose_cost}
            if self.convention == "published":
                del now["hazard_per_year"]
            values = {name: [_scaled(name, value, by) for by in (0.5, 1, 2)] for name, value in now.items()}
        if not isinstance(values, Mapping) or any(
            isinstance(tried, str) or not isinstance(tried, Iterable) for tried in values.values()
        ):
            raise InputError("values must map each parameter to a list, such as {'failure': [0, 0.1]}.")
        rows = []
        for name, tried in values.items():
            for value in tried:
                best = self.replace(**{str(name): value}).solve()
                ages = tuple(best.schedule["age_years"])
                figures = best.expected_loss, best.expected_doses, best.infection_probability
                rows.append((name, value, len(ages), ages[0] if ages else math.nan, ages, *figures))
        columns = ["parameter", "value", "boosters", "first_age_years", "ages_years"]
        columns += ["expected_loss", "expected_doses", "infection_probability"]
        return pd.DataFrame(rows, columns=columns)

    def break_even_hazard_per_year(self) -> float:
        """The constant hazard per year from which the schedule has a booster, to 0.1%.

        Found by bisection between 1e-9 and 10; 0 or infinity if it lies outside.
        """

        def boosts(hazard: float) -> bool:
            return not self.replace(hazard_per_year=hazard).solve().schedule.empty

        low, high = 1e-9, 10.0
        if boosts(low):
            return 0.0
        if not boosts(high):
            return math.inf
        while high > 1.001 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if boosts(middle) else (middle, high)
        return high


def _scaled(name: str, value: float | Sequence[tuple[float, float]], factor: float) -> ByAge:
    if isinstance(value, Sequence):
        return tuple((age, min(level * factor, HUGE)) for age, level in value)
    return min(value * factor, 1 if name in _SHARES else HUGE)
