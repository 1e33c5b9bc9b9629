"""People simulated one by one, with no grid: an independent check of the booster programme."""

import numpy as np

from titra.scenario.protection import Protection

CASE_COST, YEARLY_COST, DOSE_COST = 2000.0, 10.0, 25.0
PRICES = {"case_cost": CASE_COST, "yearly_case_cost": YEARLY_COST, "dose_price": DOSE_COST}


def simulate(cohort, policy, rng, size):
    """Each person's loss, doses, tests and infection. Exposures and deaths come in continuous time."""
    problem = cohort.problem
    response = problem.response_titre * np.exp(cohort.titre_log_sd * rng.standard_normal(size))
    waning = problem.waning_per_year * np.exp(cohort.waning_log_sd * rng.standard_normal(size))
    boundary = np.where(rng.random((size, 1)) < cohort.uptake, policy.boundary(response, waning), 0)
    titre = response * (rng.random(size) >= cohort.failed_share)
    death = rng.exponential(1 / problem.deaths_per_year, size)
    protection, rate = Protection(efficacy=problem.efficacy), problem.discount_per_year
    loss, doses, tests, infected = np.zeros((4, size))
    times = np.r_[0, policy.ages_years - problem.start_age_years, problem.horizon_years]
    for review in range(times.size - 1):
        if review:
            due = (boundary[:, review - 1] > 0) & (infected == 0) & (death > times[review])
            seen = titre * np.exp(policy.assay_log_sd * rng.standard_normal(size))
            tested, dosed = due & (policy.information == "test"), due & (seen < boundary[:, review - 1])
            loss += np.exp(-rate * times[review]) * (DOSE_COST * dosed + cohort.test_price * tested)
            doses, tests = doses + dosed, tests + tested
            works = dosed & (rng.random(size) >= problem.failure)
            titre = np.where(works, np.maximum(titre, response), titre)
        who, now, end = np.arange(size), np.full(size, times[review]), times[review + 1]
        while who.size:
            then = np.minimum(now + rng.exponential(1 / problem.hazard_per_year, who.size), end)
            titre[who] *= np.exp(-waning[who] * (then - now))
            exposed = (then < np.minimum(end, death[who])) & (infected[who] == 0)
            who, now = who[exposed], then[exposed]
            caught = rng.random(who.size) < protection.susceptibility(titre[who])
            ending = rate + problem.deaths_per_year
            years_left = -np.expm1(-ending * (problem.horizon_years - now)) / ending
            loss[who] += caught * np.exp(-rate * now) * (CASE_COST + YEARLY_COST * years_left)
            infected[who] += caught
            raised = who[~caught & (rng.random(who.size) < problem.natural_boost_chance)]
            titre[raised] = np.maximum(titre[raised], problem.response_titre)
    return loss, doses, tests, infected
