"""The inputs of Strešková (2018), as calls of `AgeStructuredSIR`."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from titra.arrays import Floats
from titra.checks import whole
from titra.compartmental.ages import AgeStructuredSIR, Dose
from titra.compartmental.mixing import region_age_contacts
from titra.compartmental.outbreak import Outbreak
from titra.io.matrices import make_reciprocal
from titra.studies.findings import load_table
from titra.studies.measles_slovakia.source import REGIONS, waning_scenario

_AGES = load_table("region-age", "age_groups")
_REGIONS = load_table("region-age", "regions").set_index("region").loc[REGIONS]
AGE_LABELS = _AGES["label"].tolist()
EDGES_YEARS = np.r_[0, _AGES["age_below_years"]]
STUDENTS, WORKERS = 5, 6  # groups 6 and 7 of the thesis, which counts from 1
EFFICACY = 0.95
REPEAT_UPTAKE = 0.95
LATE_UPTAKE = 0.5  # of a later dose, by those whom no dose protects
MATERNAL_SHARE = 0.35


@cache
def _array(name: str, column: str, *keys: str) -> Floats:
    """A column as an array with an axis for each key, and regions in their usual order."""
    table = load_table("region-age", name).replace({code: str(index) for index, code in enumerate(REGIONS)})
    values = table.sort_values(list(keys))[column].to_numpy(float)
    return values.reshape(*(table[key].nunique() for key in keys))


POPULATION = _array("population", "population", "region", "age_group")


def region_weights() -> Floats:
    """Where the people whom each age group meets come from, shape (ages, region of meeting, their home)."""
    general, university, school, commuters = (
        _array("interregion", column, "region", "other_region")
        for column in ("general_percent", "university_percent", "secondary_school_percent", "commuters")
    )
    weights = np.tile(general / 100, (len(AGE_LABELS), 1, 1))
    weights[STUDENTS] = (5 * university + 4 * school) / 900
    # The table's diagonal counts people of all ages, so it is rebuilt from those of working age.
    workers = commuters - np.diag(commuters.diagonal())
    workers += np.diag(POPULATION[:, WORKERS] - workers.sum(axis=0))
    weights[WORKERS] = workers / workers.sum(axis=1, keepdims=True)
    return weights


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One run. The defaults are the thesis with its flaws; the last three options each repair one."""

    scenario: int
    maternal: bool = False
    third_dose: bool = False
    second_dose_group: int = 5  # counted from 1
    work_factor: float = 1.0
    school_factor: float = 1.0
    general_factor: float = 1.0
    contact_factor: float = 1.0
    first_cases: float = 1.0
    true_ageing: bool = False
    infectors_denominator: bool = False
    reciprocal_contacts: bool = False

    def __post_init__(self) -> None:
        whole("scenario", self.scenario, low=1, high=5)
        whole("second_dose_group", self.second_dose_group, low=3, high=6 if self.third_dose else 8)

    def contacts(self) -> Floats:
        factors = np.full(len(AGE_LABELS), self.general_factor)
        factors[[STUDENTS, WORKERS]] = self.school_factor, self.work_factor
        local = _array(
            "contacts_within_region", "contacts_per_day", "region", "age_group", "contact_age_group"
        )
        weights = factors[:, None, None] * region_weights()
        matrix = self.contact_factor * region_age_contacts(local, weights, convention="published")
        return (
            make_reciprocal(matrix, POPULATION.ravel())[0].to_numpy() if self.reciprocal_contacts else matrix
        )

    def loss_per_year(self, dose_age_years: float) -> Floats:
        waning = waning_scenario(self.scenario)
        if waning is None:
            return np.zeros(len(AGE_LABELS))
        return waning.loss_per_year(EDGES_YEARS, dose_age_years, convention="published")

    def model(self) -> AgeStructuredSIR:
        first_age, second_age = EDGES_YEARS[[1, self.second_dose_group - 1]]
        first = Dose(
            age_years=first_age,
            coverage=_REGIONS["dose1_coverage"],
            failure=1 - EFFICACY,
            loss_per_year=self.loss_per_year(first_age),
        )
        # The thesis prints no equations for dose 3; its table is met only if that dose never wanes.
        later = [(second_age, self.loss_per_year(second_age))]
        later += [(EDGES_YEARS[WORKERS], np.zeros(len(AGE_LABELS)))] if self.third_dose else []
        boosters = [
            Dose(
                age_years=age,
                coverage=LATE_UPTAKE,
                repeat_coverage=REPEAT_UPTAKE,
                failure=1 - EFFICACY,
                loss_per_year=rates,
            )
            for age, rates in later
        ]
        births = _REGIONS["birth_rate_per_year"].to_numpy()
        return AgeStructuredSIR(
            age_edges_years=EDGES_YEARS,
            contacts_per_day=self.contacts(),
            transmission_probability=0.95,
            infectious_days=5,
            births_per_person_per_year=births,
            deaths_per_year=_AGES["death_rate_per_year"],
            ageing_per_year=None if self.true_ageing else births[:, None],
            doses=[first, *boosters],
            maternal_share=MATERNAL_SHARE if self.maternal else 0,
            days_per_year=365,
            convention="consistent" if self.infectors_denominator else "published",
        )

    def people(self) -> dict[str, Floats]:
        """The start, with the first cases among the workers of BA."""
        columns = {
            "susceptible": "susceptible",
            "dose_1": "one_dose",
            "dose_2": "two_doses",
            "recovered": "recovered",
        }
        people = {
            name: POPULATION
            * _array("initial_state", column, "scenario", "region", "age_group")[self.scenario - 1]
            for name, column in columns.items()
        }
        people |= {name: np.zeros(POPULATION.shape) for name in ("infectious", "maternal")}
        people["infectious"][0, WORKERS] = self.first_cases

        def move(source: str, target: str, ages: int | slice, part: float) -> None:
            moved = part * people[source][:, ages]
            people[source][:, ages] -= moved
            people[target][:, ages] += moved

        if self.maternal:
            move("susceptible", "maternal", 0, MATERNAL_SHARE)
        move("dose_2", "dose_1", slice(self.second_dose_group - 1), 1)
        if self.third_dose:
            people["dose_3"] = np.zeros(POPULATION.shape)
            for name in ("susceptible", "dose_1", "dose_2"):
                move(name, "dose_3", WORKERS, REPEAT_UPTAKE)
        return people

    def solve(self, days: int = 365) -> Outbreak:
        return self.model().solve(days, self.people(), tolerance=1e-6)
