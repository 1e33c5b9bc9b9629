"""An outbreak among three age classes, under three contact matrices (Table 2.10)."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from titra.arrays import Floats
from titra.compartmental.ages import AgeStructuredSIR, Dose
from titra.compartmental.outbreak import Outbreak
from titra.studies.findings import Findings, Plot, claim, published, reference, resting_on
from titra.studies.measles_slovakia import immunity, source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CLASSES = ["I", "II", "III"]
_FITTED = "The start is the fitted projection, and matrix A and the ageing were read so as to match."
_UNPRINTED_RATES = "Class I probably had demographic rates of its own, which are not printed."


def starting_point() -> tuple[Floats, Floats]:
    """People and susceptibles by class: a hundredth of Slovakia in 2025, under coverage scenario 6.

    One-year-olds are split evenly between classes I and II, and the immune among them all go to II.
    """
    people = immunity.population(2025) / 100
    immune = people * immunity.projected_immune(2025, 6)
    sizes = np.add.reduceat(people, [0, 1, 11]) + np.array([0.5, -0.5, 0]) * people[1]
    return sizes, sizes - np.add.reduceat(immune, [0, 1, 11])


def outbreak(contacts_per_day: Floats, index_class: str, *, ageing: bool = True) -> Outbreak:
    sizes, susceptible = starting_point()
    model = AgeStructuredSIR(
        age_edges_years=[0, *source.DOSE_AGES_YEARS, 101],
        contacts_per_day=contacts_per_day,
        transmission_probability=source.TRANSMISSION_PROBABILITY,
        infectious_days=source.INFECTIOUS_DAYS,
        births_per_person_per_year=source.TURNOVER_PER_YEAR,
        deaths_per_year=source.TURNOVER_PER_YEAR,
        ageing_per_year=None if ageing else 0,
        doses=[
            Dose(age_years=age, coverage=0.5, failure=1 - source.FIRST_DOSE_EFFICACY)
            for age in source.DOSE_AGES_YEARS
        ],
        maternal_share=source.MATERNAL_SHARE,
        days_per_year=source.DAYS_PER_YEAR,
    )
    people = dict(zip(("maternal", "dose_1", "recovered"), np.diag(sizes - susceptible), strict=True))
    first = np.eye(3)[CLASSES.index(index_class)]
    return model.solve(365, {**people, "susceptible": susceptible, "infectious": first})


def run() -> Findings:
    sizes, susceptible = starting_point()
    survey = source.table("contacts_age3").pivot(index="age_class", columns="contact_age_class")
    matrices = {
        "A": source.CONTACTS_PER_DAY * np.tile(sizes / sizes.sum(), (3, 1)),
        "B": source.CONTACTS_PER_DAY * np.eye(3),
        "C": survey.to_numpy(float),
    }
    runs = {
        (name, index): outbreak(matrix, index, ageing=name != "B")
        for name, matrix in matrices.items()
        for index in CLASSES
    }
    rows = [
        published(f"Table 2.10: susceptible (%), class {name}", value, computed, absolute=0.5)
        for name, value, computed in zip(CLASSES, (77, 52, 3), 100 * susceptible / sizes, strict=True)
    ]
    for record in source.table("published_age").to_dict("records"):
        matrix, index, group = record["matrix"], record["index_class"], record["age_class"]
        cases = runs[matrix, index].cases
        computed = cases.sum() if group == "all" else cases[CLASSES.index(group)]
        name = f"cases in class {group}, matrix {matrix}, first case in {index}"
        rows += source.compare(record, name, computed, why_not=_UNPRINTED_RATES)
    even, surveyed = runs["A", "III"], runs["C", "III"]
    totals = np.array([[runs[matrix, index].cases.sum() for index in CLASSES] for matrix in "AC"])
    as_written = outbreak(np.full((3, 3), source.CONTACTS_PER_DAY), "III").cases.sum()
    rows += [
        reference("cases with matrix A as the source writes it", 5_393, as_written, relative=1e-3),
        reference("peak day of class II, matrix A", 71.5, even.peak_day[1], absolute=0.5),
        claim("with matrix A all classes peak together", np.ptp(even.peak_day) <= 1),
        claim("matrix C gives more cases than A", surveyed.cases.sum() > even.cases.sum()),
        claim("with matrix C class III peaks last", surveyed.peak_day[2] > surveyed.peak_day[:2].max()),
        claim(
            "with A and C the first case's class moves the total by under 2%",
            (totals.max(1) < 1.02 * totals.min(1)).all(),
        ),
    ]
    return Findings(
        resting_on(_FITTED, rows),
        [Plot("Three age classes", partial(_draw, even, surveyed), "Solid: matrix A. Dashed: matrix C.")],
    )


def _draw(even: Outbreak, surveyed: Outbreak, axes: "Axes") -> None:
    for index, label in enumerate(["under 1.5 years", "1.5 to 11", "11 and over"]):
        (line,) = axes.plot(even.times, even["infectious"][:, index], label=label)
        axes.plot(surveyed.times, surveyed["infectious"][:, index], "--", color=line.get_color())
    axes.set(xlabel="Day", ylabel="Infectious people", xlim=(0, 150))
