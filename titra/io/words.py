"""The words by which columns and special rows are recognised.

Patterns are matched whole against `key(text)`. A role lists its patterns from the most to the least telling.
"""

import functools
import re
import unicodedata
from collections.abc import Mapping

Roles = Mapping[str, tuple[str, ...]]

TOTAL = (
    r"(grand |sub ?)?totals?( all)?( ages| regions| persons| population)?|totale|totaal|sum|overall"
    r"|all( ages| regions| age groups| persons| people| sexes| genders)?"
    r"|both( sexes)?|spolu|celkom|celkem|(ins)?gesamt|summe|zusammen|ogo[lł]em|razem|osszesen|ensemble|ukupno"
)
UNKNOWN = (
    r"(age )?(unknown|unk|not (stated|known|specified|reported)|unspecified)( age)?|nezisten\w*|nezjisten\w*"
    r"|unbekannt|inconnu|desconocido"
)
MALE = r"m|mle|males?|men|boys|muzi|muz|manner|mannlich|hommes?|hombres?|homens|maschi|mezczyzni|ferfi"
FEMALE = (
    r"f|w|fem|fmle|females?|women|girls|zeny|zena|frauen|weiblich|femmes?|mujer(?:es)?|mulheres|femmine"
    r"|kobiety"
)
BOTH_SEXES = rf"{TOTAL}|t|b|btsx|persons|ambos sexos"
MISSING = {"", "na", "n/a", "n.a.", "null", "none", "<na>", ":", ".", "..", "...", "…", "-", "–", "—"}
DISEASE = (
    r"measles|mumps|rubella|varicella|vzv|chickenpox|pertussis|diphtheria|tetanus|polio|influenza|covid"
    r"|sars|rsv|hepatitis [abc]|parvo|dengue|cholera|masern|roteln|rougeole|oreillons|rubeole|sarampion"
)
VACCINE = r"mcv|mmrv?|mr|dta?p|dpt|pol|ipv|opv|hep ?b|hib|pcv|rcv|var|hpv|rota|bcg|men ?[abc]|penta"
# Headings of columns that say what was measured, and in which unit.
UNIT = r"units?( (of )?measure(ment)?)?|uom|(titre|titer|result|value) units?|einheit|unidad|unite"
MEASURE = rf"{UNIT}|(measure|indicator|metric|series|statistic)s?( name| label)?|indic \w+"
KIND = r"(disease|pathogen|antigen|virus|organism|health topic)( name| code)?|unit (of )?measure(ment)?|uom"

AGE = r"(age|ages|vek|alter|edad|wiek|idade|eta|kor)"
_YEARS = r"( in)?( years?| yrs?)?"
_SPAN = r"( in)?( years?| yrs?| months?)?"
_PLACE = (
    r"region|district|county|city|town|state|province|area|location|municipality|country|geo|place|territory"
    r"|geography|jurisdiction|local authority|reporting area|commune|municipio|gemeinde|comune|adm ?\d"
    r"|kraj|okres|obec|bundesland|kreis|wojewodztwo|powiat|megye|departement|provincias?|nuts ?\d?|admin ?\d"
)
AGE_ROLES: Roles = {
    "age": (
        rf"{AGE}{_YEARS}",
        r"age ?(group|grp|band|class|range|cat|category|interval|label|bracket)s?" + _YEARS,
        r"vekova (skupina|kategori[ae])|altersgruppen?|(mother s|maternal|participant) age|age of \w+|x",
        rf"{AGE}( group)?( in)? (months?|mo|weeks?|days?)",
    ),
    "age_from": (
        rf"(age|band|agegrp) ?(from|min|start|lower|low|lo){_SPAN}|(min|lower|start|from) age( limit)?",
    ),
    "age_below": (rf"(age|band) below{_SPAN}",),
    "age_to": (rf"age ?(to|max|end|upper|high|hi){_SPAN}|(max|upper|end|to) age( limit)?",),
    "age_unit": (r"age ?(units?|type)|units? (of )?age",),
}
REGION = (
    rf"({_PLACE})(s| ?name| label| en)?|(st|cty)name|country (region|or area|name)"
    r"|name|unit|entity|school( district)?( or)?( name)?",
    rf"({_PLACE}|facility|school) ?(p?code|id|number)|code|pcode|iso ?3?( code)?|fips|ref area",
)
PLACE = "|".join(REGION)
REGION_ROLES: Roles = {"region": REGION, "parent_region": ()}
YEAR = (
    r"year|yr|time period|calendar year|rok|jahr|annee|ano|anno",
    r"(survey|report|reporting|school|academic|financial|fiscal|(current )?mmwr|epi|iso) year"
    r"|periodo?|season|ref date|stichtag",
)
YEAR_OR_TIME = (*YEAR, "time")
SEX = (r"sex|gender|pohlavie?|geschlecht|geslacht|sexe|sexo|sesso|p[lł]ec",)
PERSON = r"(case|patient|person|subject|participant|sample|serum|record)( ?id| no| number)?|e?p?id|pn|epi ?id"
VALUE = r"(obs |num |numeric |metric )?value|hodnota|wert"


@functools.lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A name without case, accents, punctuation or anything in brackets."""
    text = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", " ", text).replace("%", " pct ").casefold()
    if not text.isascii():
        text = "".join(
            char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)
        )
    return " ".join(re.findall(r"[^\W_]+", text))


def spaced(text: str) -> str:
    """The words of a name such as RegionName, set apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)


@functools.lru_cache(maxsize=1 << 15)
def _forms(text: str) -> frozenset[str]:
    return frozenset(map(key, {text, spaced(text)}))


def means(pattern: str, text: str) -> bool:
    """Whether the text is one of the pattern's words."""
    return any(map(re.compile(pattern).fullmatch, _forms(text)))


def listing(items: list[str], most: int = 8) -> str:
    """Quoted names for a message, cut short if there are many."""
    shown = ", ".join(f"'{item[:60]}'" for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")
