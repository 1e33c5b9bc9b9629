import subprocess
import sys
from pathlib import Path

import pytest

import titra
from tests.calibration.studies import command, sir
from titra.compartmental import thresholds

FILES = {
    "people.csv": "region,age,count\nNorth,0-79,600\nSouth,0-79,400\n",
    "coverage.csv": "region,coverage\nNorth,0.9\nSuoth,0.8\n",
    "commuting.csv": "home_region,work_region,count\nNorth,North,5\nNorth,Suoth,1\n",
    "nonsense.csv": "colour,taste\nred,sweet\n",
}
MISSPELT = {"North": 20, "Suoth": 20}
CAMPAIGN = [{"kind": "campaign", "regions": ["Suoth"]}]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def check(capsys, scenario):
    Path("study.toml").write_text(scenario.to_toml())
    return command(capsys, "check", "study.toml")


def test_each_strategy_has_its_numbers_and_its_limits(capsys):
    layers = {"household": {}, "community": {}}
    traced = {"contacts": layers, "detection": {}, "interventions": [{"kind": "tracing"}]}
    strategies = {"open": {}, "[b]half": {"initial": {"immune_share": 0.5}}, "traced": traced}
    status, out, _ = check(capsys, sir(strategies=strategies, **{"disease.r0": 4}))
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line.endswith("B")}
    assert status == 0 and list(rows) == list(strategies)
    assert rows["open"][:4] == ["4.00", "4.00", "75.0%", "0.0%"]
    assert rows["[b]half"][:4] == ["4.00", "2.00", "75.0%", "50.0%"]
    assert "- traced: The twin leaves out interventions[0] (tracing)" in out


def test_readers_notes_and_likely_slips_are_shown(capsys):
    Path("people.csv").write_text("age,count,colour\n0-39,600,red\n40-79,400,blue\n")
    late = [{"kind": "campaign", "from_day": 500}]
    out = check(capsys, sir(**{"population.table": "people.csv", "initial": None, "interventions": late}))[1]
    assert "'colour'" in out and "Nobody will be infected" in out and "after the run has ended" in out
    assert check(capsys, titra.Scenario.from_dict({"population": {"size": 5}}))[0] == 0


def test_each_file_is_shown_with_its_totals_columns_and_omissions(capsys):
    Path("people.csv").write_text(
        "Census\n\nname,level,0-14,15+\nLand,1,806,3911\nNorth,2,387,1809\nSouth,2,419,2102\n"
    )
    Path("deaths.csv").write_text("age,mx\n0+,0.0125\n")
    Path("births.csv").write_text("age,asfr\n20-39,0.1\n")
    Path("coverage.csv").write_text("year,MCV1,MCV2\n2023,95,88\n2024,94,\n")
    calendar = [{"age_months": months, "coverage": "coverage.csv"} for months in (12, 60)]
    files = {"table": "people.csv", "life_table": "deaths.csv", "fertility_table": "births.csv"}
    out = check(capsys, sir(calendar=calendar, **{f"population.{key}": name for key, name in files.items()}))[
        1
    ]
    assert "people.csv (population): 4,717 people in 2 regions ('South', 'North'); ages 0 to 15+" in out
    assert "region from 'name'; count from '0-14', '15+'; age from the headings" in out
    assert out.count("for 'Land' in 'name'") == 1
    assert out.index("for 'Land'") < out.index("'Census'") < out.index("Columns not used: 'level'")
    assert "life expectancy 80.0 years" in out and "2.00 children per woman" in out
    assert out.count("dose 1: 94.0% to 95.0%, dose 2: 88.0%; year 2023 to 2024") == 1
    assert "Warning" not in out and out.endswith("The scenario is valid.\n")


@pytest.mark.parametrize(
    ("overrides", "text", "totals"),
    [
        ({"contacts.matrix": "a.csv"}, "age,0-14,15+\n0-14,7,4\n15+,1,9\n", "10.0 to 11.0 contacts a day"),
        (
            {"contacts.graph": "a.csv", "population": {"size": 3}, "initial": None, "disease": None},
            "1,2\n2,3\n2,1\n",
            "3 people and 2 edges",
        ),
        ({"initial.serosurvey": "a.csv"}, "age,n,pos\n0-14,40,10\n15+,60,45\n", "55 of 100 positive"),
        ({"economics.prices": "a.csv"}, "item,price\ndose,12.5\n", "'dose', priced at 12.50"),
    ],
)
def test_other_kinds_of_file_have_their_totals(capsys, overrides, text, totals):
    Path("a.csv").write_text(text)
    _, out, err = check(capsys, sir(**overrides))
    assert totals in out and out.count("count once") <= 1, err


@pytest.mark.parametrize(
    ("key", "text", "warning"),
    [
        ("population.table", "age,count\n0-14,10\n15+,990\n", "under age 15 of 1% is implausible"),
        ("population.table", "age,count\n18-64,600\n65+,400\n", "Nobody is younger than 18"),
        ("population.life_table", "age,mx\n0+,0.125\n", "life expectancy of 8.0"),
        ("population.fertility_table", "age,asfr\n20-39,0.001\n", "total fertility of 0.02"),
        ("calendar", "coverage\n0.03\n", "coverage of 3.0% is very low"),
        ("calendar", "year,MCV1\n2023,95\n", "for dose 1 only, but serves as the coverage of dose 2"),
    ],
)
def test_an_implausible_file_is_warned_of(capsys, key, text, warning):
    Path("odd.csv").write_text(text)
    calendar = [{"age_months": months, "coverage": "odd.csv"} for months in (12, 60)]
    status, out, _ = check(capsys, sir(**{key: calendar if key == "calendar" else "odd.csv"}))
    assert status == 0 and warning in out and "valid, but see the warnings on odd.csv" in out


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        *(
            ({key: "nonsense.csv"}, "nonsense.csv")
            for key in (
                "population.table",
                "population.life_table",
                "population.fertility_table",
                "contacts.matrix",
                "contacts.graph",
                "contacts.work.commuting",
            )
        ),
        ({"calendar": [{"age_months": 12, "coverage": "coverage.csv"}]}, "Suoth"),
        ({"initial.history.doses": [{"dose": 1, "age_months": 12, "coverage": "coverage.csv"}]}, "Suoth"),
        ({"contacts.work.commuting": "commuting.csv"}, "Suoth"),
        ({"population.births_per_1000_per_year": MISSPELT}, "Suoth"),
        ({"population.deaths_per_1000_per_year": MISSPELT}, "Suoth"),
        ({"importation": {"per_year": 1, "regions": MISSPELT}}, "Suoth"),
        ({"contacts.school.stages": [{"age_from": 6, "age_below": 9, "class_size": MISSPELT}]}, "Suoth"),
        ({"interventions": CAMPAIGN}, "Suoth"),
        ({"interventions": [{"kind": "masks", "worn_share": 1, "layers": ["work"]}]}, "no work layer"),
        ({"initial.infectious_people": [1500]}, "no person 1500"),
        ({"initial.immune_share": 0.999}, "susceptible"),
        ({"contacts.community.contacts_per_day": 0}, "nobody has any contacts"),
    ],
)
def test_what_would_stop_a_run_stops_the_check(capsys, overrides, message):
    scenario = sir(**{"population.table": "people.csv"} | overrides)
    with pytest.raises(titra.InputError) as refusal:
        titra.Model(scenario, rng=1).run()
    status, out, err = check(capsys, scenario)
    assert (status, out) == (2, "")
    assert message in err or str(refusal.value) in err


def test_later_strategies_sensitivity_and_memory_are_checked(capsys, monkeypatch):
    scenario = sir(**{"population.table": "people.csv"})
    later = scenario.replace({"strategies": {"a": {}, "b": {"interventions": CAMPAIGN}}})
    assert "strategy 'b': interventions[0].regions" in check(capsys, later)[2]
    varied = scenario.replace({"sensitivity": {"population.life_table": ["nonsense.csv"]}})
    assert "sensitivity: population.life_table" in check(capsys, varied)[2]
    monkeypatch.setattr("titra.io.limits.available_memory", lambda: 10**9)
    assert "of memory" in check(capsys, scenario.replace({"population.size": 10**8}))[2]


def test_neither_mesa_nor_matplotlib_is_imported():
    code = (
        "import sys; sys.modules.update(mesa=None, matplotlib=None)\n"
        "from titra.cli import main; main(['check', 'slovakia-decline'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "") and "titre-policy" in done.stdout


def test_an_r0_that_the_ties_cannot_reach_stops_the_check(capsys):
    tables = {"population": {"size": 500}, "contacts": {"household": {}}, "initial": {"infectious": 1}}
    scenario = titra.Scenario.from_dict(tables | {"disease": {"r0": 12, "infectious_days": 5}})
    code, _, error = check(capsys, scenario)
    assert code == 2 and "cannot be reached" in error


def test_a_folder_stands_for_the_scenario_that_init_wrote_there(capsys):
    Path("study").mkdir()
    assert command(capsys, "init", "study")[0] == 0
    assert command(capsys, "check", "study")[0] == 0


def test_the_effective_r_allows_for_ties_that_last(capsys):
    layers = {"household": {}, "community": {}}
    waned = {"vaccine.titre_gmt": 50, "vaccine.titre_log_sd": 1, "disease.waned_infectiousness": 0.1}
    scenario = sir(contacts=layers).replace(
        waned | {"calendar": [{"age_months": 12, "coverage": 0.9}], "initial.history": {}}
    )
    tied, plain = (f"{thresholds(scenario, ties=ties).effective_r:.2f}" for ties in (True, False))
    printed = check(capsys, scenario)[1].split()
    assert tied in printed and plain not in printed and "ties=True" in printed
    assert "ties=True" not in check(capsys, sir(contacts=layers | {"mixed": True}))[1]


def test_an_exclusion_that_would_keep_out_the_immune_is_noted(capsys, seed):
    school = titra.Scenario.load("school").strategy("exclude-unvaccinated")
    undosed = school.replace({"initial.immune_share": 0.9})
    assert "not even the immune" in " ".join(check(capsys, undosed)[1].split())
    assert "not even the immune" in " ".join(titra.Model(undosed, rng=seed).run().notes)
    assert "keeps out" not in " ".join(titra.Model(school, rng=seed).run().notes)
