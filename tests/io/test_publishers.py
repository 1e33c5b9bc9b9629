"""Invented numbers in publishers' layouts: each is read rightly, or refused with good advice."""

# ruff: noqa: E501

import itertools
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import titra.io
from titra import InputError
from titra.io.totals import Totals

FILES = Path(__file__).with_name("files")
# An option as a message writes it: a name, and a table, list, text, number or truth value.
ADVICE = re.compile(r'\b[a-z_]+ = (?:\{(?:[^{}]|\{[^{}]*\})*\}|\[[^\]]*\]|"[^"]*"|true|false|[\d.]*\d)')


@pytest.fixture
def read(write):
    """Reads a file of the folder, or the given text, in which | ends a line."""

    def read(kind, source, **options):
        path = FILES / source if re.fullmatch(r"\w+\.\w+", source) else write(source.replace("|", "\n"))
        return getattr(titra.io, f"read_{kind}")(path, **options)

    return read


def gist(kind, table):
    """What a person would check first."""
    if kind == "population":
        return table.groupby("region", sort=False)["count"].sum().to_dict()
    if kind == "coverage":
        return table[["dose", "coverage"]].to_numpy().tolist()
    if kind == "serosurvey":
        return [table["positive"].sum(), table["tested"].sum()]
    return table.iloc[:, -1].tolist()


DISTRICTS = {"Ashby": 12811, "Birchley": 9263, "Cedarton": 17951, "Dunmere": 6001}
BOTH = {"Upland": 4618, "Lowland": 7005}
ATLAS = {"columns": {"region": "RegionName", "year": "Time", "coverage": "NumValue", "dose": "Indicator"}}
READ_AS_IT_IS = {
    # Totals
    "ONS nested places": ("population", "nested_places.csv", {}, DISTRICTS),
    "sex 0": ("population", "sex_codes.csv", {}, {"all": 18554}),
    "INE both sexes": ("population", "both_sexes_spanish.csv", {}, {"all": 46322}),
    "cases with sex T": ("cases", "cases_sex_total.csv", {}, [31, 13]),
    "age 999": (
        "population",
        "age_999.csv",
        {"columns": {"count": "POPESTIMATE2024"}, "where": {"SEX": 0}},
        {"all": 18554},
    ),
    "age 999 and sex 0, by year": ("population", "age_999.csv", {"year": 2024}, {"all": 18554}),
    "age 99 for all": ("population", "age,pop|0,611|1,623|2,598|3,604|4,587|99,3023", {}, {"all": 3023}),
    "totals after their parts": (
        "population",
        "area,population|Ashby,12811|Birchley,9263|Up,22074|Cedarton,17951|Dunmere,6001|Low,23952|Land,46026",
        {},
        DISTRICTS,
    ),
    "levels in alphabetical order": (
        "population",
        "area,0-14,15+|Ashby,2113,10698|Birchley,1733,7530|Cedarton,3271,14680|Coast,3060,15752"
        "|Dunmere,947,5054|Hills,5004,22210|Land,8064,37962",
        {},
        DISTRICTS,
    ),
    "round numbers with a column of levels": (
        "population",
        "name,type,population|Land,country,10000|Up,region,6000|A,town,3500|B,town,2500"
        "|Low,region,4000|C,town,1000|D,town,3000",
        {},
        {"A": 3500, "B": 2500, "C": 1000, "D": 3000},
    ),
    "a city that is its own state": (
        "population",
        "code,name,population|DG,Land,40025|01,Up,22074|01001,Ashby,12811|01002,Birchley,9263"
        "|02,Port,17951|02000,Port City,17951",
        {},
        {"Ashby": 12811, "Birchley": 9263, "Port City": 17951},
    ),
    "subtotals with a blank county": (
        "population",
        "state,county,population|Up,,22074|Up,Ashby,12811|Up,Birchley,9263|Low,,23952|Low,Cedarton,17951"
        "|Low,Dunmere,6001",
        {},
        DISTRICTS,
    ),
    "states picked over nested counties": (
        "population",
        "STNAME,CTYNAME,POPESTIMATE2023|Up,Up,22074|Up,Ashby,12811|Up,Birchley,9263|Low,Low,23952"
        "|Low,Cedarton,17951|Low,Dunmere,6001",
        {"columns": {"region": "STNAME"}},
        {"Up": 22074, "Low": 23952},
    ),
    "rounded estimates": (
        "population",
        "region,0-14,15-64,65+|Land,806500,3028400,767900|Up,384600,1452800,370000|Low,421800,1575700,397800",
        {},
        {"Up": 2207400, "Low": 2395300},
    ),
    "Finnish sexes": (
        "population",
        "Ikä;Sukupuoli;Väestö|0 - 14;Yhteensä;6104|0 - 14;Miehet;3151|0 - 14;Naiset;2953"
        "|15 -;Yhteensä;40218|15 -;Miehet;19507|15 -;Naiset;20711",
        {"columns": {"count": "Väestö"}, "repeated": "sum"},
        {"all": 46322},
    ),
    "a national column": (
        "cases",
        "week,Land,Up,Low|1,131,77,54|2,213,90,123|3,58,41,17",
        {},
        [77, 90, 41, 54, 123, 17],
    ),
    "cases of unknown sex in the total": (
        "cases",
        "date,sex,cases|2024-03-04,9,32|2024-03-04,1,19|2024-03-04,2,12",
        {},
        [32],
    ),
    "a withheld part": ("cases", "week,sex,cases|1,M,12|1,F,<5|1,All,15|2,M,9|2,F,7|2,All,16", {}, [15, 16]),
    "subtotals of ages in cases": (
        "cases",
        "week,age,cases|1,0-4,3|1,5-14,2|1,0-14,5|1,15+,1|2,0-4,4|2,5-14,0|2,0-14,4|2,15+,4",
        {},
        [6, 8],
    ),
    "ages and sexes across cases": ("cases", "week,Male,Female,Total|1,3,2,5|2,4,4,8", {}, [5, 8]),
    "a survey's sites and their sum": (
        "serosurvey",
        "age,site,tested,positive|1-4,Up,123,101|1-4,Low,87,62|1-4,National,210,163"
        "|5-9,Up,141,133|5-9,Low,96,85|5-9,National,237,218",
        {},
        [381, 447],
    ),
    "a survey's wider band": ("serosurvey", "age,n,pos|1-4,123,101|5-9,141,133|1-9,264,234", {}, [234, 264]),
    "commuters of the whole land": (
        "commuting",
        ",Up,Low,Land|Up,9113,1207,10320|Low,811,15331,16142|Land,9924,16538,26462",
        {},
        [9113, 1207, 811, 15331],
    ),
    "society among the payers": (
        "prices",
        "item,payer,price|case,insurer,812.37|case,patient,96.45|case,society,908.82",
        {},
        ["insurer", "patient"],
    ),
    "a total under another name among ages": ("cases", "week,age,cases|1,999,3|1,0-14,1|1,15+,2", {}, [3]),
    "a state among its counties": (
        "cases",
        "week,county,cases|1,State,31|1,A,19|1,B,12|2,State,13|2,A,8|2,B,5",
        {},
        [19, 8, 12, 5],
    ),
    "a case listed twice": ("cases", "id,onset|1,2024-03-01|1,2024-03-01|3,2024-03-02", {}, [1, 1]),
    "a blank part": ("cases", "week,sex,cases|1,M,12|1,F,|2,M,9|2,F,7|see note,,", {}, [12, 16]),
    "week 99 for all": ("cases", "week,cases|1,7|2,3|3,12|4,9|99,31", {}, [7, 3, 12, 9]),
    "a total in other bands": (
        "population",
        "region,age,count|Land,0-4,1207|Land,5-9,1411|Land,10+,2000|Up,0-9,1307|Up,10+,911|Low,0-9,1311|Low,10+,1089",
        {},
        {"Up": 2218, "Low": 2400},
    ),
    "an open band as large as the rest": (
        "population",
        "age,count|0,201|1,799|5,903|10,801|15,707|20,3420",
        {},
        {"all": 6831},
    ),
    # Different things
    "two counties told apart by their codes": (
        "population",
        "county,fips,population|Lake,01001,1213|Lake,02003,707|Vale,01005,55",
        {"columns": {"region": "county"}},
        {"Lake, 01001": 1213, "Lake, 02003": 707, "Vale": 55},
    ),
    "tests of one disease": ("cases", "id,onset,test type|1,2024-03-01,PCR|2,2024-03-01,IgM", {}, [2]),
    "two counties of one name": (
        "population",
        "same_name_two_states.csv",
        {},
        {"Lake, North": 5340, "Vale": 4030, "Lake, South": 3040, "Hill": 4044},
    ),
    "two towns of one name, on other days": (
        "cases",
        "day,town,state,cases|1,Lake,North,3|2,Lake,South,4|1,Vale,North,5|1,Hill,South,6",
        {},
        [3, 4, 5, 6],
    ),
    # What the headings say
    "an age is no dose": ("coverage", "age_in_heading.csv", {}, [[0, 0.912], [0, 0.884]]),
    "doses and ages in headings": (
        "coverage",
        "area,MMR1 at 2 years (%),MMR2 at 5 years (%),MMR1 denominator|Up,91.2,85.1,3120",
        {},
        [[1, 0.912], [2, 0.851]],
    ),
    "SDMX multiplier": (
        "population",
        "REF_AREA,SEX,AGE,TIME_PERIOD,OBS_VALUE,UNIT_MULT|AA,_T,Y0T14,2022,2.5,3|AA,_T,Y_GE15,2022,11,3",
        {},
        {"AA": 13500},
    ),
    "StatCan": (
        "population",
        "REF_DATE,GEO,DGUID,Sex,Age group,UOM,SCALAR_FACTOR,SCALAR_ID,VECTOR,VALUE"
        "|2023,Up,A1,Both sexes,All ages,Persons,thousands,3,v1,46.3"
        "|2023,Up,A1,Both sexes,0 to 14 years,Persons,thousands,3,v2,6.1"
        "|2023,Up,A1,Both sexes,15 to 64 years,Persons,thousands,3,v3,30.2"
        "|2023,Up,A1,Both sexes,18 years and over,Persons,thousands,3,v4,38.0"
        "|2023,Up,A1,Both sexes,65 years and over,Persons,thousands,3,v5,10.0",
        {},
        {"Up": 46300},
    ),
    "Eurostat's thousands": (
        "population",
        "unit,age,geo,value|THS_PER,Y_LT15,AA,2.5|THS_PER,Y_GE15,AA,11",
        {},
        {"AA": 13500},
    ),
    "positives in per cent": ("serosurvey", "age,tested,Positive (%)|1-4,200,80|5-9,100,90", {}, [250, 300]),
    "a running total in brackets": ("cases", "week,Cases (cumulative)|1,3|2,7|3,12", {}, [3, 4, 5]),
    "vaccinated in per cent": ("coverage", "region,vaccinated (%),population|Up,91,4000", {}, [[0, 0.91]]),
    "tens of thousands": ("population", "age,population (in 10 000)|0+,12", {}, {"all": 120_000}),
    "a unit in the title": ("population", "Unit: 1 000 persons||age,population|0+,12", {}, {"all": 12_000}),
    # Layouts
    "open bands in unknown words": (
        "population",
        "area,pop_u5,pop_5_14,pop_15_64,pop_o65|Up,101,207,811,199",
        {},
        {"Up": 1318},
    ),
    "ABS": (
        "population",
        "Area,Age_0_4_yr_M,Age_0_4_yr_F,Age_5_9_yr_M,Age_5_9_yr_F,Age_10ov_M,Age_10ov_F|Up,101,107,511,522,612,629",
        {},
        {"Up": 2482},
    ),
    "deaths and people by sex": (
        "life_table",
        "age,deaths_male,deaths_female,population_male,population_female|0+,500,250,2000,1000",
        {},
        [0.25],
    ),
    "CDC coverage": (
        "coverage",
        "Vaccine,Dose,Geography,School Year,Estimate (%)|MMR,,Up,2018-19,91.2†|MMR,,Low,2018-19,NR",
        {},
        [[0, 0.912]],
    ),
    "Eurostat bulk": ("population", "eurostat_bulk.tsv", {"year": 2023}, {"AA": 14752, "BB": 9574}),
    "Eurostat bulk, one place": (
        "population",
        "eurostat_bulk.tsv",
        {"year": 2023, "where": {"geo": "AA"}},
        {"AA": 14752},
    ),
    "older Eurostat bulk, with open classes": (
        "population",
        "unit,age,sex,geo\\time\t2019 |NR,Y_LT1,T,AA\t101 |NR,Y1,T,AA\t103 e|NR,Y2,T,AA\t: |NR,Y_OPEN,T,AA\t907 "
        "|NR,Y_LT1,T,BB\t51 |NR,Y1,T,BB\t53 bp|NR,Y2,T,BB\t57 |NR,Y_OPEN,T,BB\t409 |NR,UNK,T,BB\t0 ",
        {},
        {"AA": 1111, "BB": 570},
    ),
    "SDMX-CSV with codes and labels in a cell": (
        "population",
        "DATAFLOW,SEX: Sex,AGE: Age,REGION: Region,TIME_PERIOD: Time Period,OBS_VALUE"
        "|ABS:ERP(1.0),3: Persons,A04: 0-4,1: Upland,2023,1207|ABS:ERP(1.0),3: Persons,A5: 5+,1: Upland,2023,3411"
        "|ABS:ERP(1.0),3: Persons,A04: 0-4,2: Lowland,2023,1901|ABS:ERP(1.0),3: Persons,A5: 5+,2: Lowland,2023,5104",
        {},
        BOTH,
    ),
    "SDMX-CSV with codes and labels side by side": (
        "population",
        "STRUCTURE,sex,Sex,age,Age class,geo,Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value"
        + "".join(
            f"|dataflow,{sex},{age},AA,Upland,2023,,{n},"
            for sex, counts in (("T,Total", (30, 70)), ("M,Males", (16, 33)), ("F,Females", (14, 37)))
            for age, n in zip(("Y_LT15,Less than 15 years", "Y_GE15,15 years or over"), counts, strict=True)
        ),
        {},
        {"AA": 100},
    ),
    "ages in codes": ("population", "ages_in_codes.csv", {}, {"Upland": 9121, "Lowland": 13903}),
    "ages in words": ("population", "ages_in_words.csv", {}, {"Upland": 9121}),
    "ONS sexes and single ages": (
        "population",
        "LAD 2021 Code,Name,Total,F0,F1,F2+,M0,M1,M2+|E1,Upland,4618,101,103,2100,107,109,2098",
        {},
        {"Upland": 4618},
    ),
    "US census table": (
        "population",
        "GEO_ID,NAME,Estimate!!Total:,Estimate!!Total:!!Male:!!Under 5 years,Margin of Error!!Total:!!Male:!!Under 5 years,"
        "Estimate!!Total:!!Male:!!5 years and over,Margin of Error!!Total:!!Male:!!5 years and over,"
        "Estimate!!Total:!!Female:!!Under 5 years,Estimate!!Total:!!Female:!!5 years and over"
        "|05US1,Upland,4618,107,12,2207,88,101,2203",
        {},
        {"Upland": 4618},
    ),
    "US census age columns": (
        "population",
        "CTYNAME,POPESTIMATE,UNDER5_TOT,UNDER5_MALE,UNDER5_FEM,AGE5PLUS_TOT,AGE5PLUS_MALE,AGE5PLUS_FEM"
        "|Upland,4618,208,107,101,4410,2207,2203",
        {},
        {"Upland": 4618},
    ),
    "INSEE sexes over ages": (
        "population",
        "Estimation de population||Départements;Ensemble;;;Hommes;;;Femmes;;"
        "|;0 à 19 ans;20 ans et plus;Total;0 à 19 ans;20 ans et plus;Total;0 à 19 ans;20 ans et plus;Total"
        "|Upland;1 207;3 411;4 618;611;1 700;2 311;596;1 711;2 307"
        "|Lowland;1 901;5 104;7 005;970;2 500;3 470;931;2 604;3 535",
        {},
        BOTH,
    ),
    "Destatis": (
        "population",
        "GENESIS-Tabelle: 12411-0012|Bevölkerung: Bundesländer, Stichtag, Altersjahre;;;;"
        "|;;Upland;Lowland;Deutschland|31.12.2022;unter 1 Jahr;1207;1901;3108|31.12.2022;1-Jährige;1411;2113;3524"
        "|31.12.2022;2 Jahre und mehr;2000;2991;4991|31.12.2022;Insgesamt;4618;7005;11623|__________"
        "|© Statistisches Bundesamt (Destatis), 2024",
        {},
        BOTH,
    ),
    "INE": (
        "population",
        "Provincias;Edad (grupos quinquenales);Sexo;Periodo;Total"
        + "".join(
            f"|{place};{age};Total;1 de enero de 2022;{n}"
            for place, counts in (
                ("Total Nacional", ("11.623", "3.108", "8.515")),
                ("Upland", ("4.618", "1.207", "3.411")),
                ("Lowland", ("7.005", "1.901", "5.104")),
            )
            for age, n in zip(("TOTAL EDADES", "De 0 a 4 años", "5 y más años"), counts, strict=True)
        ),
        {"year": 2022},
        BOTH,
    ),
    "UN WPP": (
        "population",
        "LocID,Location,LocTypeName,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal"
        "|1,Upland,Country/Area,Medium,2020,2020.5,0-4,0,5,0.611,0.596,1.207"
        "|1,Upland,Country/Area,Medium,2020,2020.5,5+,5,-1,1.7,1.711,3.411",
        {},
        {"Upland": 4618},
    ),
    "years over sexes": (
        "population",
        ",2021,,2022,|Age,Males,Females,Males,Females|0-4,600,590,611,596|5+,1690,1700,1700,1711",
        {"year": 2022},
        {"all": 4618},
    ),
    "school years": ("coverage", "school_year.csv", {"year": 2019}, [[0, 0.813], [0, 0.941]]),
    "school years across": (
        "coverage",
        "county,SY2018_19,2019-20,2020-2021|Up,91,92,93",
        {"year": 2019},
        [[0, 0.92]],
    ),
    "withheld coverage": ("coverage", "withheld_coverage.csv", {}, [[0, 0.88], [0, 0.95], [0, 0.915]]),
    "other signs of withheld coverage": (
        "coverage",
        "state,coverage|A,NReq|B,[c]|C,≥98|D,91.5",
        {},
        [[0, 0.98], [0, 0.915]],
    ),
    "ECDC atlas": ("coverage", "atlas_export.csv", {}, [[1, 0.93], [2, 0.86], [1, 0.89], [2, 0.81]]),
    "ECDC atlas, named": (
        "coverage",
        "atlas_export.csv",
        ATLAS,
        [[1, 0.93], [2, 0.86], [1, 0.89], [2, 0.81]],
    ),
    "ECDC cases, each row twice": (
        "cases",
        "Indicator,Unit,Time,RegionName,NumValue"
        + "|Reported cases,N,2021,Up,7|Reported cases,N,2022,Up,9" * 2,
        {},
        [7, 9],
    ),
    "UKHSA": ("coverage", "geography_column.csv", {}, [[1, 0.908], [2, 0.823], [1, 0.931], [2, 0.879]]),
    "a legend": ("serosurvey", "legend_beside.csv", {"cutoff_titre": 200}, [3, 4]),
    "dilutions": ("serosurvey", "dilutions.csv", {"cutoff_titre": 16}, [3, 4]),
    "other limits": (
        "serosurvey",
        "age,titre|3,<LOD|4,≥1/1024|5,neg|6,≤ 4|7,1:32",
        {"cutoff_titre": 8},
        [2, 5],
    ),
    "a list without repeated days": (
        "cases",
        "epid,onset,sex|A-1,2024-03-01,m|A-2,2024-03-03,f",
        {},
        [1, 0, 1],
    ),
    # What stands around the numbers
    "GENESIS blocks by date": (
        "population",
        ";männlich;weiblich|31.12.2022;;|unter 1 Jahr;36;34|1 Jahr und mehr;405;418|31.12.2023;;|unter 1 Jahr;35;33|1 Jahr und mehr;406;411",
        {"year": 2023},
        {"all": 885},
    ),
    "blocks by sex": (
        "population",
        "age,population|Males,|0-14,511|15+,2103|Females,|0-14,487|15+,2211",
        {},
        {"all": 5312},
    ),
    "blocks by place": (
        "population",
        "age,population|Up,|0-14,511|15+,2103|Low,|0-14,487|15+,2211",
        {},
        {"Up": 2614, "Low": 2698},
    ),
    "one block of several": (
        "population",
        "age,population|Up,|0-14,511|15+,2103|Low,|0-14,487|15+,2211",
        {"where": {"section": "Low"}},
        {"Low": 2698},
    ),
    "a city beside its region": (
        "population",
        "region,population|North,120311|South,230457|of which Capital,98011|East,87113|Total,437881",
        {},
        {"North": 120311, "South": 230457, "East": 87113},
    ),
    "CBS years are no region": (
        "population",
        "Leeftijd;Perioden;Bevolking (aantal)|0 tot 5 jaar;2024;460|5 tot 10 jaar;2024;500|10 jaar of ouder;2024;5101",
        {},
        {"all": 6061},
    ),
    "INE single ages": (
        "population",
        "Edad simple;Provincias;Total|0 años;Up;270|0 años;Low;641|1 año;Up;283|1 año;Low;699",
        {},
        {"Up": 553, "Low": 1340},
    ),
    "a place called Thousand": (
        "population",
        "age,Thousand Oaks,Ventura|0-14,150,151|15+,850,853",
        {},
        {"Thousand Oaks": 1000, "Ventura": 1004},
    ),
    "places in thousands": (
        "population",
        "age,Up (thousands),Low (thousands)|0-14,15,16|15+,85,87",
        {},
        {"Up": 100_000, "Low": 103_000},
    ),
    "10 thousand persons": (
        "population",
        "age,Population (10 thousand persons)|0-14,14|15+,110",
        {},
        {"all": 1_240_000},
    ),
    "lakhs": ("population", "Population (in lakhs)|age,population|0-14,3|15+,8", {}, {"all": 1_100_000}),
    "WONDER total under Notes": (
        "life_table",
        "Notes,Ten-Year Age Groups,Deaths,Population|,< 1 year,5,1000|,1-4 years,1,4000|,5+ years,900,90000|Total,,906,95000",
        {},
        approx([0.005, 0.00025, 0.01]),
    ),
    "GHO probabilities": (
        "life_table",
        "Indicator,Dim2,Value|nqx - probability of dying,<1 year,0.033|nqx - probability of dying,1-4 years,0.012",
        {},
        approx([-np.log(0.967), -np.log(0.988) / 4]),
    ),
    "Eurostat probabilities": (
        "life_table",
        "indic_de,age,value|PROBDEATH,Y_LT1,0.033|PROBDEATH,Y1-4,0.012",
        {},
        approx([-np.log(0.967), -np.log(0.988) / 4]),
    ),
    "GHO survivors": (
        "life_table",
        "Indicator,Dim2,Value|lx - number left alive,<1 year,1000|lx - number left alive,1+ years,967",
        {},
        approx([-np.log(0.967)] * 2),
    ),
    "probabilities in the title": (
        "life_table",
        "Probability of dying||age,value|0,0.033|1-4,0.012",
        {},
        approx([-np.log(0.967), -np.log(0.988) / 4]),
    ),
    "SurvStat unknown age": (
        "cases",
        "week,A00..04,A05..09,Unknown|2024-w01,3,4,0|2024-w02,2,5,1",
        {},
        [7, 8],
    ),
    "SurvStat weeks": (
        "cases",
        "Meldewoche,Bundesland,|,Bayern,Berlin|2024-KW01,3,1|2024-KW02,2,5",
        {"where": {"region": "Berlin"}},
        [1, 5],
    ),
    "running totals across": (
        "cases",
        "country,1/22/20,1/23/20,1/24/20|Up,2,3,7",
        {"cumulative": True},
        [2, 1, 4],
    ),
    "a late day is no total": ("cases", "day,cases|0,1|1,2|2,3|3,5|30,11", {}, [1, 2, 3, 5, 11]),
    "a remark discards nothing": (
        "cases",
        "day,index cases,event|0,1,|1,2,pupils excluded from school",
        {},
        [1, 2],
    ),
    "VaxView": (
        "coverage",
        "Vaccine,Dose,Geography,Birth Year/Birth Cohort,Estimate (%)|≥1 Dose MMR,,Up,2019,88|≥1 Dose MMR,,Up,2020,89",
        {},
        [[1, 0.88], [1, 0.89]],
    ),
    "doses in words": (
        "coverage",
        "Indicator Name,Area Name,Value|MMR for one dose,Up,92|MMR for two doses,Up,84",
        {},
        [[1, 0.92], [2, 0.84]],
    ),
    "counts with percentages": (
        "serosurvey",
        "Age group,No. tested,No. positive (%)|1-4,120,102 (85.0)|5-9,140,133 (95.0)",
        {},
        [235, 260],
    ),
    "per cent negative": ("serosurvey", "age,n,seronegative (%)|1-4,100,20|5-9,50,10", {}, [125, 150]),
    "negatives with percentages": (
        "serosurvey",
        "age,tested,negative|1-4,100,20 (20.0)|5-9,50,5 (10.0)",
        {},
        [125, 150],
    ),
    "some ages beside everyone": (
        "population",
        "area,Population,Population under 5,Population 65+|A,5300,311,903|B,2300,104,411",
        {},
        {"A": 5300, "B": 2300},
    ),
    "the young beside everyone": (
        "population",
        "area,Population,Population under 5,Population 5-14|A,5300,311,903|B,2300,104,411",
        {},
        {"A": 5300, "B": 2300},
    ),
    "rounds of a survey": (
        "serosurvey",
        "age,tested,positive,round|1-4,100,50,1|1-4,90,70,2",
        {},
        [120, 190],
    ),
}


@pytest.mark.parametrize("name", READ_AS_IT_IS)
def test_a_publishers_layout_is_read_as_it_is(read, name):
    kind, source, options, expected = READ_AS_IT_IS[name]
    assert gist(kind, read(kind, source, **options)) == expected


# The file, a word that the refusal must have, and the result once the first advice of each message is taken.
REFUSED = {
    "two vaccines across": ("coverage", "two_vaccines_wide.csv", "several vaccines", [[1, 0.91], [1, 0.87]]),
    "two vaccines down": (
        "coverage",
        "antigen,coverage|MCV1,91|MCV2,85|DTP3,96",
        "DTP3",
        [[1, 0.91], [2, 0.85]],
    ),
    "unknown vaccines across": ("coverage", "year,MCV1,YFV1|2020,91,50", "several vaccines", [[1, 0.91]]),
    "two columns for a dose": (
        "coverage",
        "two_header_rows.csv",
        "'24 months 1 dose', '5 years 1 dose'",
        [[1, 0.901], [1, 0.887]],
    ),
    "unnamed places": ("coverage", "Landkreis,coverage|Up,91|Low,87", "Landkreis", [[0, 0.91], [0, 0.87]]),
    "exemptions among coverage": (
        "coverage",
        "state,indicator,value|Up,Exemption,3.1|Up,MMR coverage,93.5",
        "Exemption",
        [[0, 0.935]],
    ),
    "two diseases": ("serosurvey", "two_diseases_counts.csv", "antigen", [241, 260]),
    "two unnamed diseases": (
        "serosurvey",
        "age,Erreger,n,pos|1-4,MeV,120,108|1-4,MuV,120,61",
        "Erreger",
        [108, 120],
    ),
    "two diseases in a list": (
        "serosurvey",
        "age,target,result|3,Measles IgG,1|9,Mumps IgG,0",
        "target",
        [1, 1],
    ),
    "each person twice": (
        "serosurvey",
        "nr,age,ag,result|1,3,MV,1|1,3,RV,0|2,9,MV,1|2,9,RV,1",
        "'ag'",
        [2, 2],
    ),
    "two diseases on other days": ("cases", "week,disease,cases|1,A,3|2,B,4", "disease", [3]),
    "discarded cases": ("cases", "discarded_cases.csv", "2 rows are 'discarded'", [1, 0, 1]),
    "a household number": ("cases", "list_with_household.csv", "count_rows", [1, 0, 0, 0, 1, *[0] * 6, 1, 1]),
    "a serial number": (
        "cases",
        "Number,date|1,2024-03-01|2,2024-03-02|3,2024-03-03|4,2024-03-05",
        "count_rows",
        [1, 1, 1, 0, 1],
    ),
    "odd dates beside a number": (
        "cases",
        "report date,ward|2024-03-01,11|2024-03-04,20|2024-03-05,13",
        "count_rows",
        [1, 0, 0, 1, 1],
    ),
    "shares among people": (
        "population",
        "age,value,unit|0+,100,Percent|0+,1207,Number",
        "Percent",
        {"all": 1207},
    ),
    "two units of titre": (
        "serosurvey",
        "age,titre,unit,result|4,300,mIU/ml,1|5,0.1,IU/ml,0",
        "IU/ml",
        [1, 1],
    ),
    "rates among counts": ("cases", "year,Unit,value|2020,N/1000000,1.5|2020,N,12", "rates", [12]),
    "a parent under another name": (
        "population",
        "town,Kanton,population|Buchs,AG,7911|Buchs,SG,12661|Aarau,AG,21503|Wil,SG,24132",
        "Kanton",
        {"Buchs, AG": 7911, "Buchs, SG": 12661, "Aarau": 21503, "Wil": 24132},
    ),
    "a total under another name": (
        "population",
        "age,origin,count|0-4,native,1101|0-4,foreign,106|0-4,any,1207|5+,native,2903|5+,foreign,508|5+,any,3411",
        "origin",
        {"all": 4618},
    ),
    "a median among ages": (
        "population",
        "age,count|0-4,1207|5+,3411|Median age,41",
        "Median age",
        {"all": 4618},
    ),
    "two measures by age": (
        "population",
        "area,urban 0-4,urban 5+,rural 0-4,rural 5+|Up,11,23,5,7",
        "rural",
        {"Up": 34},
    ),
    "several years": ("population", "age,2019,2020|0+,5,7", "several years", {"all": 7}),
    "two columns of counts": ("population", "age,persons,population|0+,5,7", "could each be", {"all": 5}),
    "numbered groups": ("population", "age group,count|1,5|2,6|3,7", "numbered", {"all": 18}),
    "an unclear mark": ("population", "age,count|0+,1.234", "decimal", {"all": 1.234}),
    "an unclear date": ("cases", "date,cases|01/02/2024,1", "day or the month", [1]),
    "a running total": ("cases", "day,total_cases|1,4|2,9", "running total", [4, 5]),
    "titres alone": ("serosurvey", "age,titre|1,500|2,100", "no results", [1, 2]),
    "deaths per thousand": ("life_table", "age,mx|0,5|1+,250", "too high", [0.005, 0.25]),
    "shares of fertility": ("fertility", "age,rate|15-29,60|30-44,40", "shares", approx([0.06, 0.04])),
    "finer places": (
        "coverage",
        "UTLA code,UTLA name,Region,MMR1%|E1,Aa,North,95|E2,Bb,North,90",
        'region = "UTLA name"',
        [[1, 0.95], [1, 0.9]],
    ),
    "years by another name": (
        "coverage",
        "Jaar,coverage|2019,95|2020,90",
        "if these are years",
        [[0, 0.95], [0, 0.9]],
    ),
    "exemptions among doses": (
        "coverage",
        "Dose,Estimate (%)|2,89|Any Exemption,3.8",
        "Any Exemption",
        [[2, 0.89]],
    ),
    "a year among months": (
        "cases",
        "date,cases|2024-02,13|2024-03,27|2024-04,41|2024,81",
        "whole years",
        [13, 27, 41],
    ),
    "running total in the title": (
        "cases",
        "Cumulative cases||country,2019,2020,2021|Up,4,10,17",
        "never falls",
        [4, 6, 7],
    ),
    "a disease that is not known": (
        "cases",
        "day,Krankheit,cases|0,Masern,9|1,Keuchhusten,30|2,Masern,12",
        "different things",
        [9, 12],
    ),
    "repeated commuters": ("commuting", "home,work,count|A,B,1|A,B,2", "same pair", [3]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_following_the_advice_gives_the_right_table(read, name):
    kind, source, cause, expected = REFUSED[name]
    with pytest.raises(InputError, match=re.escape(cause)) as refusal:
        read(kind, source)
    advice = ADVICE.search(str(refusal.value))
    assert advice, refusal.value
    assert gist(kind, read(kind, source, **tomllib.loads(advice[0]))) == expected


@pytest.mark.parametrize(
    ("kind", "source", "cause"),
    [
        ("cases", "incidence_rate.csv", "rates"),
        ("cases", "year,incidence|2018,12.4|2019,3.1", "looks like a rate"),
        ("cases", "Measles per 100,000 people||country,2018,2019|Up,12.4,3.1", "as the title says"),
        ("cases", "year,indicator,value|2018,Deaths,12|2019,Deaths,3", "not cases"),
        ("cases", ",Rate per 100000|year,Measles|2018,12|2019,3", "Rate per 100000"),
        ("cases", "date,measles,rubella|2024-03-01,4,1|2024-03-08,7,0", "'measles', 'rubella'"),
        ("coverage", "year,MMR,DTaP,Polio|2022,93,88,90", "'MMR', 'DTaP'"),
        ("coverage", "exemptions.csv", "exemption rate"),
        ("coverage", "school,Unvaccinated (%)|A,3.2|B,6.4", "Unvaccinated"),
        ("coverage", "school,opt-out rate|A,3.2|B,6.4", "opt-out rate"),
        ("population", "region,Population (per km2)|A,114|B,61", "not people"),
        ("population", "region,households|A,114|B,61", "not people"),
        ("serosurvey", "age,titre (log10),result|3,2.5,1", "logarithms"),
        ("cases", "year,week,cases|2023,52,3|2023,53,7|2024,1,15", "week 53"),
        ("graph", "*Vertices 2|1 a|2 b|*Edges|1 2", "Pajek"),
        ("population", 'CHARSET="ANSI";|MATRIX="x";', "PC-Axis"),
        ("population", "school.gexf", "GEXF"),
        ("life_table", "age,px|0,0.996|1,0.9997", "not death rates"),
        ("life_table", "age,survival probability|0,0.996|1,0.9997", "not death rates"),
        (
            "life_table",
            "Indicator,age,value|ndx - number dying,<1,330|ndx - number dying,1+,120",
            "but counts",
        ),
        (
            "fertility",
            "Indicator,age,value|Number of births,15-19,1203|Number of births,20-24,5011",
            "but counts",
        ),
    ],
)
def test_what_the_file_denies_is_refused(read, kind, source, cause):
    with pytest.raises(InputError, match=cause):
        read(kind, source)


@pytest.mark.parametrize(
    ("kind", "source", "warning"),
    [
        (
            "population",
            "Sweden, Deaths (period 1x1)||Age,Female,Male|0,101,132|1+,47000,47400",
            "that the numbers are people",
        ),
        ("population", "region,population|Aa,5113|Bb,7001|Total,19000", "63.8% of the file's own total"),
        ("population", "region,population|Aa,5113|Bb,", "no figures for 'Bb'"),
        ("population", "age,population (female)|0-14,511|15+,2103", "one sex only"),
        ("cases", "Weekly deaths||day,count|0,4|7,6", "that the numbers are cases"),
        ("cases", "day,cases|" + "|".join(f"{day},{day // 2 + 1}" for day in range(12)), "cumulative = true"),
        (
            "coverage",
            "county,category,percent|Aa,Exemption,41|Bb,Exemption,36",
            "that the numbers are coverage",
        ),
        ("population", "Males by age||age,count|0-14,511|15+,2103", "one sex only"),
        ("population", "Population by age||age,count|0-14,511|15+,2103", None),
        ("population", "region,population|Aa,5113|Bb,7001|Total,12114", None),
        ("cases", "day,cases|" + "|".join(f"{day},{day % 7}" for day in range(12)), None),
    ],
)
def test_what_may_be_wrong_is_warned_of(read, kind, source, warning):
    warnings = read(kind, source).attrs["reading"]["warnings"]
    assert [warning in text for text in warnings] == [True] if warning else not warnings


def test_a_unit_of_age_stands_in_its_heading_or_beside_it(read):
    assert read("serosurvey", "Alter (Monate),tested,positive|6,20,3")["age_from"].tolist() == [0.5]
    assert read("serosurvey", "age,result,shift|4,1,day|9,0,day")["age_from"].tolist() == [4, 9]


def test_units_of_age(read):
    assert read("serosurvey", "age_unit.csv")["age_from"].tolist() == [0.5, 0.75, 1.5, 7, 34]
    for source in (
        "age_months,result|6,0|18,1",
        "Alter,Einheit,result|6,Monate,0|18,Monate,1",
        "age (months),n,pos|6 to 17,9,3|18 and over,8,7",
        "age,age_unit,result|6e+00,months,0|1.8e+01,months,1",
        "age,age_u,result|6,M,0|18,M,1",
        "age_from_months,age_to_months,n,pos|6,17,9,3|18,23,8,7",
    ):
        assert read("serosurvey", source)["age_from"].tolist() == [0.5, 1.5]


def test_sexes_side_by_side_are_averaged(read):
    ons = "Males,,,,Females,,|age,mx,qx,,age,mx,qx|0,0.004410,0.0044,,0,0.003606,0.0036|1,0.0003,0.0003,,1,0.0002,0.0002"
    for source in ("sexes_side_by_side.csv", ons):
        assert read("life_table", source)["deaths_per_year"][:2].tolist() == approx(
            [0.004008, 0.00025], rel=1e-3
        )
    men = read("life_table", "sexes_side_by_side.csv", columns={"rate": "Males mx"})
    assert "one sex only" in men.attrs["notes"][0]


@pytest.mark.parametrize(
    ("source", "options", "first"),
    [
        ("week_53.csv", {}, "2025-12-21"),
        ("MMWR Year,MMWR Week,cases|2024,1,3|2024,2,7", {}, "2023-12-31"),
        ("year,week,cases|2024,1,3|2024,2,7", {"weeks": "mmwr"}, "2023-12-31"),
        ("year,week,cases|2020,53,3|2021,1,7", {}, "2020-12-28"),
        ("year_week,cases|2024-01,3|2024-02,7", {}, "2024-01-01"),
        ("epiweek,cases|202553,3|202601,7", {}, "2025-12-28"),
    ],
)
def test_calendars_of_weeks(read, source, options, first):
    table = read("cases", source, **options)
    assert str(table["date"][0].date()) == first and set(np.diff(table["day"])) == {7}


def test_gexf_and_dilutions(read):
    assert list(read("graph", "school.gexf").edges) == [(1, 2), (2, 3)]
    with pytest.raises(InputError, match="directed"):
        read("graph", (FILES / "school.gexf").read_text().replace('"undirected"', '"directed"'))
    assert read("serosurvey", "dilutions.csv", cutoff_titre=16)["titre"].tolist() == [4, 16, 128, 64]


def test_a_doubtful_total_is_kept_with_advice_that_works(read):
    source = "region,count|A,1000|B,2000|C,3000"
    (warning,) = read("population", source).attrs["reading"]["warnings"]
    options = tomllib.loads(ADVICE.search(warning)[0])
    assert gist("population", read("population", source, **options)) == {"A": 1000, "B": 2000}


def test_regions_named_in_where_are_never_taken_for_totals(read):
    table = read("population", "nested_places.csv", where={"Name": ["UPLAND", "Ashby", "Birchley"]})
    assert table["region"].nunique() == 3 and "'UPLAND'" in table.attrs["reading"]["warnings"][0]


def places(rng, n_bands, depth, name="X"):
    """A random tree of places, each before its parts, as (name, counts, whether it is a leaf)."""
    if not depth:
        return [(name, rng.poisson(rng.lognormal(9, 0.8) * rng.uniform(0.8, 1.2, n_bands)), True)]
    below = [row for i in range(rng.integers(2, 6)) for row in places(rng, n_bands, depth - 1, f"{name}{i}")]
    return [(name, sum(counts for _, counts, is_leaf in below if is_leaf), False), *below]


def as_text(rows):
    header = ",".join(["name", *map(str, range(len(rows[0][1]) - 1)), f"{len(rows[0][1]) - 1}+"])
    return "|".join([header, *(",".join([name, *map(str, counts)]) for name, counts, _ in rows)])


@pytest.mark.parametrize(("depth", "n_bands"), list(itertools.product((1, 2, 3), (4, 18))))
def test_nested_places_count_once_and_flat_ones_all_count(read, seed, depth, n_bands):
    rng = np.random.default_rng([seed, depth, n_bands])
    tree = places(rng, n_bands, depth)
    leaves = [row for row in tree if row[2]]
    by_level = sorted(tree, key=lambda row: len(row[0]))
    shuffled = [tree[i] for i in rng.permutation(len(tree))]
    expected = {name: counts.sum() for name, counts, _ in leaves}
    for rows in (tree, tree[::-1], by_level, leaves):
        assert gist("population", read("population", as_text(rows))) == expected
    try:
        assert gist("population", read("population", as_text(shuffled))) == expected
    except InputError as refusal:  # with no order to go by, a deep tree may not be sorted out
        assert depth > 1 and "some others are totals too" in str(refusal)
        options = tomllib.loads(ADVICE.search(str(refusal))[0])
        assert read("population", as_text(shuffled), **options)["count"].sum() == sum(expected.values())


def test_thousands_of_places_with_one_number_each(read, seed):
    rng, rows, people = np.random.default_rng(seed), [], 0
    for state in range(40):
        counties = rng.poisson(rng.lognormal(8, 1.2, rng.integers(1, 60))) + 1
        rows += [f"S{state}x,{counties.sum()}", *(f"C{state}x{i},{n}" for i, n in enumerate(counties))]
        people += counties.sum()
    table = read("population", "|".join(["name,population", f"Land,{people}", *rows]))
    assert table["count"].sum() == people and table["region"].str.startswith("C").all()


def test_unrelated_places_are_seldom_taken_for_totals(seed):
    rng = np.random.default_rng(seed)
    tables = [rng.poisson(rng.lognormal(9, 1, (n, 1))).astype(float) for n in rng.integers(3, 20, 200)]
    assert sum(not Totals(counts).kept.all() for counts in tables) <= 5


# For each reader, tables without a header, and the role of each of their columns in turn.
BY_POSITION = [
    (
        "population",
        "Up,North,2020,F,0-4,5|Up,North,2020,M,0-4,6",
        "region parent_region year sex age count",
        {"Up": 11},
    ),
    ("population", "0,5,11|5,10,7", "age_from age_below count", {"all": 18}),
    ("population", "0,4,11|5,9,7", "age_from age_to count", {"all": 18}),
    ("life_table", "Up,2020,F,0,0.25", "region year sex age rate", [0.25]),
    ("life_table", "0,0,9|1,1,8", "age probability expectancy", [0, 0.125]),
    ("life_table", "0,100|1,100", "age survivors", [0, 0]),
    ("life_table", "0+,5,20", "age deaths population", [0.25]),
    ("life_table", "0+,0.25", "age value", [0.25]),
    ("fertility", "Up,2020,20-24,0.25", "region year age rate", [0.25]),
    ("fertility", "20-24,5,20", "age births women", [0.25]),
    ("contact_matrix", "0+,0+,7.5", "age contact_age contacts", [7.5]),
    ("commuting", "Up,Low,2020,F,5|Up,Low,2020,M,6", "home_region work_region year sex count", [11]),
    ("coverage", "Up,2,MMR,2020,T,95", "region dose vaccine cohort sex coverage", [[2, 0.95]]),
    ("coverage", "2020,19,20", "year vaccinated children", [[0, 0.95]]),
    ("serosurvey", "1-4,F,20,15,5", "age sex tested positive negative", [15, 20]),
    ("serosurvey", "1-4,20,75", "age tested prevalence", [15, 20]),
    ("serosurvey", "6,months,512,1", "age age_unit titre positive", [1, 1]),
    ("cases", "Up,2024-03-01,4,F,0-4,7", "region date day sex age cases", [7]),
    ("cases", "2024,3,4,7|2024,3,5,9", "year month day cumulative", [7, 2]),
    ("cases", "2024,3,7", "year week cases", [7]),
    ("cases", "3,7", "time cases", [7]),
    ("prices", "dose,12.5,state", "item price payer", ["state"]),
]


@pytest.mark.parametrize(("kind", "source", "roles", "expected"), BY_POSITION)
def test_every_role_can_be_given_by_position_or_by_name(read, kind, source, roles, expected):
    positions = {role: position for position, role in enumerate(roles.split(), 1)}
    names = {role: f"zz{'abcdef'[position - 1]}" for role, position in positions.items()}
    headed = ",".join(names.values()) + "|" + source
    for text, columns in ((source, positions), (headed, positions), (headed, names)):
        assert gist(kind, read(kind, text, columns=columns)) == expected


def test_every_role_of_an_edge_list_can_be_given_by_position(read):
    graph = read("graph", "1,a,b,2.5|2,a,b,1", columns={"time": 1, "source": 2, "target": 3, "weight": 4})
    assert list(graph.edges(data="weight")) == [("a", "b", 3.5)]
