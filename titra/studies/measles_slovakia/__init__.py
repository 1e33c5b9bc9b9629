"""Measles in Slovakia.

Hudečková, Ševčovič et al. (2017), sections 2.3 to 2.5: susceptibility by cohort in 2015 and to 2025, and
outbreaks in one population, three age classes and eight regions, deterministic and random.
"""

import numpy as np

from titra.studies.findings import Findings
from titra.studies.measles_slovakia import age_classes, immunity, national, regional


def run(rng: int | np.random.Generator = 1) -> Findings:
    parts = [immunity.run(), national.run(), age_classes.run(), regional.run(), regional.run_chains(rng)]
    return Findings([row for part in parts for row in part.rows], [p for part in parts for p in part.plots])
