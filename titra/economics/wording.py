"""A ranking in plain words."""

from dataclasses import dataclass
from math import ceil, isnan

import pandas as pd

from titra.economics.appraisal import Appraisal
from titra.economics.decision import icer
from titra.economics.prices import is_priced

CONFIDENCE = 0.95
# Outbreak sizes are skewed, so an interval from fewer runs than this is too often wrong to settle anything.
_ENOUGH_REPLICATES = 5


@dataclass(frozen=True)
class Lead:
    """The net benefit of the best strategy over a rival: its mean, its interval and the replicates won."""

    rival: str
    mean: float
    low: float
    high: float
    wins: int


def describe(
    table: pd.DataFrame,
    leads: list[Lead],
    runs: dict[str, list[Appraisal]],
    *,
    threshold: float,
    evpi: float,
    exact: bool,
) -> tuple[str, ...]:
    """Sentences on a ranking's table. `leads` has the strategies that are behind, the closest first."""
    winners = table[table["rank"] == 1]
    best, baseline = winners.iloc[0], table.iloc[0]
    currency, replicates = str(best["currency"]), int(best["replicates"])
    if len(table) == 1:
        return _alone(best, currency, replicates, exact) + _defaults(runs)

    price = f"At {figure(threshold, digits=6)} {currency} per QALY"
    if len(winners) > 1:
        sentences = [f"{price}, {_listed(list(winners['strategy']))} tie for best."]
    else:
        sentences = [f"{price}, '{best['strategy']}' comes out best of the {len(table)} strategies."]
    if best["strategy"] != baseline["strategy"]:
        sentences.append(_against_baseline(best, str(baseline["strategy"]), currency))
    elif leads:
        rival = table[table["strategy"] == leads[0].rival].iloc[0]
        sentences.append(_against_baseline(rival, str(baseline["strategy"]), currency))
    if leads:
        sentences += _chance(str(best["strategy"]), leads, currency, replicates, exact)
    elif not exact:
        sentences.append(f"The tie rests on {_counted(replicates, 'run')} of each, and more might break it.")
    if not table["cases"].any():
        sentences.append(
            _no_cases("No strategy had a case, so only the programmes' costs count", replicates, exact)
        )
    spreads = next(iter(runs.values()))[0].economics.uncertainty.model_dump(exclude={"draws"})
    if leads and any(spreads.values()):
        subject = f"'{best['strategy']}'" if len(winners) == 1 else "one of the tied strategies"
        settled = exact or (replicates >= _ENOUGH_REPLICATES and all(lead.low > 0 for lead in leads))
        share = float(winners["probability_best"].sum())
        worth = f"; knowing them exactly is worth up to {figure(evpi)} {currency}." if evpi > 0 else "."
        sentences.append(_prices(subject, share, settled) + worth)
    if len({(run.source.days, run.source.population) for each in runs.values() for run in each}) > 1:
        sentences.append("The runs differ in length or in population, so their totals are not like for like.")
    return tuple(sentences) + _defaults(runs)


def figure(value: float, *, digits: int = 3) -> str:
    """A number to so many significant digits, with thousands separators."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if abs(rounded) >= 10 ** (digits - 1) else f"{rounded:,.{digits}g}"


def _defaults(runs: dict[str, list[Appraisal]]) -> tuple[str, ...]:
    """A warning that the disease has been valued as if it were measles in Slovakia."""
    tables = [strategy[0].economics for strategy in runs.values() if any(run.cases for run in strategy)]
    borrowed = {
        "cost (in euros of 2014)": any(not is_priced(table, "case") for table in tables),
        "health loss": any(table.case_qaly_loss is None for table in tables),
    }
    names = " and ".join(name for name, used in borrowed.items() if used)
    return (f"Each case is given the {names} of measles in Slovakia.",) if names else ()


def _alone(row: pd.Series, currency: str, replicates: int, exact: bool) -> tuple[str, ...]:
    spread = f" ({_range(row['cases_low'], row['cases_high'])})" if replicates > 1 and row["cases"] else ""
    sentences = [
        f"'{row['strategy']}' is the only strategy, so there is nothing to rank.",
        f"{'On average it' if replicates > 1 else 'It'} has {_counted(row['cases'], 'case')}{spread}, costs "
        f"{figure(row['cost'])} {currency} and loses {_counted(row['qalys_lost'], 'QALY')}.",
    ]
    if not exact and replicates == 1:
        sentences.append("That is one random run; run more replicates to see how much is chance.")
    elif not exact and not row["cases"]:
        sentences.append(_no_cases("No run had a case", replicates, exact))
    return tuple(sentences)


def _against_baseline(row: pd.Series, baseline: str, currency: str) -> str:
    cases, qalys, cost = row["cases_averted"], row["qalys_gained"], row["extra_cost"]
    parts = [
        f"{'prevents' if cases > 0 else 'adds'} {_counted(abs(cases), 'case')}"
        if cases
        else "has as many cases",
        f"{'gains' if qalys > 0 else 'loses'} {_counted(abs(qalys), 'QALY')}"
        if qalys
        else "loses as many QALYs",
    ]
    if cost > 0:
        money = f"costs {figure(cost)} {currency} more"
    else:
        money = f"saves {figure(-cost)} {currency}" if cost else "costs the same"
    ratio = icer(extra_cost=cost, extra_effect=qalys).ratio
    rate = (
        "" if ratio is None else f": {figure(ratio)} {currency} per QALY {'gained' if cost > 0 else 'lost'}"
    )
    return f"Against '{baseline}', '{row['strategy']}' {', '.join(parts)} and {money}{rate}."


def _chance(best: str, leads: list[Lead], currency: str, replicates: int, exact: bool) -> list[str]:
    closest = leads[0]
    margin = f"'{best}' leads '{closest.rival}' by a net benefit of {figure(closest.mean)} {currency}"
    if exact:
        return [f"{margin}, by equations that leave out chance."]
    if isnan(closest.low):
        return [f"{margin}, but one run of each cannot tell that from chance. Run more replicates."]
    sentences = [
        f"{margin} ({_range(closest.low, closest.high)}), and is ahead in {closest.wins:,} of {replicates:,} "
        "paired runs."
    ]
    if open_leads := [lead for lead in leads if lead.low <= 0]:
        # The width of an interval falls with the root of the number of runs.
        needed = max(replicates * ((lead.high - lead.mean) / lead.mean) ** 2 for lead in open_leads)
        advice = (
            f"A real gap of this size needs some {max(ceil(needed), replicates + 1):,} replicates to show."
            if needed < 1e5
            else "The gap is too small against the noise for more replicates to show it."
        )
        rivals = _listed([lead.rival for lead in open_leads], "or")
        sentences.append(
            f"This is not settled: given the chance in the runs, {rivals} may be better. {advice}"
        )
    elif replicates < _ENOUGH_REPLICATES:
        sentences.append(f"But {replicates} runs are too few to be sure. Run more replicates.")
    else:
        sentences.append("Chance is unlikely to explain the lead.")
    return sentences


def _prices(subject: str, share: float, settled: bool) -> str:
    """The doubt from prices, told as a sequel to that from chance. Its draws take the runs' means as true."""
    firm, draws = share >= CONFIDENCE, f"{_per_cent(share)} of draws"
    if settled:
        effect = "leave little doubt" if firm else "leave the choice in doubt"
        return f"Uncertain prices and health losses {effect}: {subject} is best in {draws}"
    if not firm:
        return (
            "Uncertain prices and health losses add to that doubt: even if more runs bore these means out, "
            f"{subject} would be best in only {draws}"
        )
    extent = "all" if share > 1 - 1e-9 else "nearly all"
    return (
        f"The doubt comes from chance, not from prices: if more runs bore these means out, {subject} would "
        f"stay best at {extent} the prices and health losses tried"
    )


def _no_cases(opening: str, replicates: int, exact: bool) -> str:
    if exact:
        return f"{opening}."
    missed = 1 - (1 - CONFIDENCE) ** (1 / replicates)
    return f"{opening}; if outbreaks can happen, a chance of up to {missed:.0%} a run could have been missed."


def _range(low: float, high: float) -> str:
    return f"{CONFIDENCE:.0%} interval {figure(low)} to {figure(high)}"


def _counted(amount: float, noun: str) -> str:
    shown = figure(amount)
    return f"{shown} {noun}{'' if shown == '1' else 's'}"


def _per_cent(share: float) -> str:
    if 0.99 < share < 1 - 1e-9:
        return "over 99%"
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def _listed(names: list[str], conjunction: str = "and") -> str:
    quoted = [f"'{name}'" for name in names]
    return quoted[0] if len(quoted) == 1 else f"{', '.join(quoted[:-1])} {conjunction} {quoted[-1]}"
