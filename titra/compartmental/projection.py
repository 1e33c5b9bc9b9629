"""The susceptible share of a population in years to come, from its ages, its coverage and a serosurvey."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from titra import checks
from titra.arrays import Floats
from titra.checks import Convention
from titra.compartmental.closed_forms import exceeds_one
from titra.errors import InputError

_OPEN_BAND_ENDS_YEARS = 101
_OLDEST_YEARS = 150


class SusceptibilityProjection:
    """Birth cohorts that grow older and are vaccinated, with no outbreak and no waning.

    Source: Hudečková, Ševčovič et al. (2017), section 2.4.

    Args:
        population: `age_from`, `age_below` (whole years; an open band ends at 101) and `count`, as from
            `titra.io.read_population`. People are even within a band, and regions are added up. With a
            column `year`, counts are linear between its years; without one they hold in every year.
        coverage: `dose` (from 1), `cohort` (the year of birth) and `coverage` (0 to 1), as from
            `titra.io.read_coverage`. It is linear between cohorts, and the nearest value holds beyond them.
            Add rows for future cohorts to state a scenario.
        dose_ages_years: The age at each dose.
        efficacy: The share protected after one dose, after two, and so on.
        immunity: `cohort_from`, `cohort_below` and `immune_share`, for cohorts whose immunity is known, as
            from a serosurvey. It takes the place of their coverage. Give it for all who were born before
            vaccination began, or they count as vaccinated like the first cohort of `coverage`.
        maternal_share: The share of unvaccinated infants under one year whom their mothers protect.
        convention: With "consistent", those who come for the rarer dose also come for the commoner. The
            "published" form has independent attendance, credits anybody who has dose k with the efficacy of k
            doses, and counts every dose as effective in a year of age that it divides.

    Examples:
        >>> import pandas as pd
        >>> model = SusceptibilityProjection(
        ...     population=pd.DataFrame({"age_from": [0], "age_below": [80], "count": [80_000]}),
        ...     coverage=pd.DataFrame({"dose": 1, "cohort": [2019, 2020], "coverage": [1.0, 0.5]}),
        ...     dose_ages_years=[1],
        ...     efficacy=[1.0],
        ... )
        >>> model.by_year([2020, 2030], r0=15)[["susceptible", "above_threshold"]].values.tolist()
        [[1000.0, False], [6000.0, True]]
    """

    def __init__(
        self,
        *,
        population: pd.DataFrame,
        coverage: pd.DataFrame,
        dose_ages_years: Sequence[float],
        efficacy: Sequence[float],
        immunity: pd.DataFrame | None = None,
        maternal_share: float = 0.0,
        convention: Convention = "consistent",
    ) -> None:
        self._dose_ages = checks.increasing("dose_ages_years", dose_ages_years, least=1)
        self._efficacy = checks.numbers("efficacy", efficacy, high=1, shape=self._dose_ages.shape)
        self._maternal = checks.share("maternal_share", maternal_share)
        self._published = checks.is_published(convention)
        self._years, self._people = _people_by_age(population)
        self._coverage = _coverage_by_dose(coverage, self._dose_ages.size)
        self._known = np.empty((0, 3)) if immunity is None else _known_immunity(immunity)

    def by_age(self, year: int) -> pd.DataFrame:
        """One year in detail.

        Args:
            year: A calendar year. Those of age a in it are the cohort of year - a.

        Returns:
            A row per year of age: `age_years`, `cohort`, `people`, `susceptible` and `susceptible_share`.
        """
        year = checks.whole("year", year)
        people = self._people_in(year)
        ages = np.arange(people.size)
        share = 1 - self._immune_share(ages, year - ages)
        columns = {"age_years": ages, "cohort": year - ages, "people": people}
        return pd.DataFrame(columns | {"susceptible": people * share, "susceptible_share": share})

    def by_year(self, years: ArrayLike, *, r0: float | None = None) -> pd.DataFrame:
        """The whole population in each of some years.

        Args:
            years: One calendar year, or several.
            r0: The basic reproduction number, to judge the herd threshold as if everybody mixed evenly.

        Returns:
            A row per year: `year`, `people`, `susceptible` and `susceptible_share`. With `r0`, also
            `effective_r` and whether that is `above_threshold`.
        """
        listed = [checks.whole("years", year) for year in checks.numbers("years", years).ravel()]
        totals = [self.by_age(year)[["people", "susceptible"]].sum() for year in listed]
        table = pd.DataFrame(totals, index=pd.Index(listed, name="year")).reset_index()
        table["susceptible_share"] = table["susceptible"] / table["people"]
        if r0 is not None:
            table["effective_r"] = checks.number("r0", r0) * table["susceptible_share"]
            table["above_threshold"] = table["effective_r"].map(exceeds_one)
        return table

    def _people_in(self, year: int) -> Floats:
        if self._years is None:
            return np.array(self._people[0])
        if not self._years[0] <= year <= self._years[-1]:
            raise InputError(
                f"population runs from {self._years[0]:g} to {self._years[-1]:g}, which leaves out {year}. "
                "Add that year, or drop the column year to hold one population fixed."
            )
        return np.array([np.interp(year, self._years, by_year) for by_year in self._people.T])

    def _immune_share(self, ages: NDArray[np.intp], cohorts: NDArray[np.intp]) -> Floats:
        coverage = np.array([np.interp(cohorts, *listed) for listed in self._coverage])
        # For each dose, the part of each year of age that is past it.
        past = np.clip(ages + 1 - self._dose_ages[:, None], 0, 1)
        maternal = np.where(ages == 0, self._maternal, 0.0)
        if self._published:
            immune = maternal
            for dosed, part, efficacy in zip(coverage * past, past, self._efficacy, strict=True):
                immune = (1 - dosed) * immune + dosed * np.where(part < 1, 1, efficacy)
        else:
            immune = maternal * (1 - past[0])
            between_doses = -np.diff(past, axis=0, append=0)
            gain = np.diff(self._efficacy, prepend=0)
            for due, part in enumerate(between_doses, 1):
                # Row j is the share with more than j of the doses that are due.
                more_than = -np.sort(-coverage[:due], axis=0)
                immune = immune + part * (gain[:due] @ more_than + maternal * (1 - more_than[0]))
        for first, below, share in self._known:
            immune = np.where((first <= cohorts) & (cohorts < below), share, immune)
        return np.asarray(immune)


def _people_by_age(population: pd.DataFrame) -> tuple[Floats | None, Floats]:
    """The listed years, if any, and the people in each by single year of age."""
    table = checks.columns("population", population, ("age_from", "age_below", "count"))
    starts = checks.figures("population: age_from", table["age_from"], low=0, high=_OLDEST_YEARS - 1)
    ends = checks.as_floats("population: age_below", table["age_below"])
    ends = np.where(ends == np.inf, np.maximum(_OPEN_BAND_ENDS_YEARS, starts + 1), ends)
    checks.figures("population: age_below", ends, low=0, high=_OLDEST_YEARS)
    if (wrong := (ends <= starts) | (starts % 1 > 0) | (ends % 1 > 0)).any():
        raise InputError(
            f"population has a band from {starts[wrong][0]:g} to {ends[wrong][0]:g}. Give whole years, with "
            "age_below above age_from: ages 0 to 4 are 0 and 5."
        )
    counts = checks.figures("population: count", table["count"], low=0)
    dated = "year" in table
    row_years = checks.figures("population: year", table["year"]) if dated else np.zeros(len(table))
    ages = np.arange(ends.max())
    within = pd.DataFrame((starts[:, None] <= ages) & (ages < ends[:, None]))
    regions = table["region"].astype(str).to_numpy() if "region" in table else np.zeros(len(table))
    listings = within.groupby([row_years, regions]).sum().to_numpy()
    if (wrong := listings != 1).any():
        group, age = np.argwhere(wrong)[0]
        raise InputError(
            f"population lists age {age} {listings[group, age]} times in one year and region. List every age "
            "from 0 to the oldest once, with the sexes added up."
        )
    people = within.mul(counts / (ends - starts), axis=0).groupby(row_years).sum()
    if not people.sum(axis=1).all():
        raise InputError("population has no people. Give a count above 0 in every year.")
    return people.index.to_numpy(np.float64) if dated else None, people.to_numpy(np.float64)


def _coverage_by_dose(coverage: pd.DataFrame, n_doses: int) -> list[tuple[Floats, Floats]]:
    """For each dose, its cohorts in order and their coverage."""
    table = checks.columns("coverage", coverage, ("dose", "cohort", "coverage"))
    doses, cohorts = (checks.figures(f"coverage: {name}", table[name]) for name in ("dose", "cohort"))
    shares = checks.figures("coverage: coverage", table["coverage"], low=0, high=1)
    if set(doses) != set(range(1, n_doses + 1)):
        listed = ", ".join(f"{dose:g}" for dose in np.unique(doses))
        raise InputError(
            f"coverage lists the doses {listed}, but dose_ages_years has {n_doses}. Give rows for each dose, "
            "numbered from 1, and for no other."
        )
    if (twice := table.duplicated(["dose", "cohort"]).to_numpy()).any():
        raise InputError(
            f"coverage lists dose {doses[twice][0]:g} of cohort {cohorts[twice][0]:g} twice. Keep one row; "
            "for several regions, make a projection of each."
        )
    order = np.argsort(cohorts)
    by_dose = [order[doses[order] == dose] for dose in range(1, n_doses + 1)]
    return [(cohorts[rows], shares[rows]) for rows in by_dose]


def _known_immunity(immunity: pd.DataFrame) -> Floats:
    """Rows of first cohort, cohort below, and immune share. A band may be open at either end."""
    table = checks.columns("immunity", immunity, ("cohort_from", "cohort_below", "immune_share"))
    first, below = (
        checks.as_floats(f"immunity: {name}", table[name]) for name in ("cohort_from", "cohort_below")
    )
    shares = checks.figures("immunity: immune_share", table["immune_share"], low=0, high=1)
    bands = np.column_stack([first, below, shares])[np.argsort(first)]
    if (below <= first).any() or (bands[1:, 0] < bands[:-1, 1]).any():
        raise InputError(
            "immunity has bands of cohorts that are empty or overlap. List each cohort once, with "
            "cohort_below above cohort_from."
        )
    return bands
