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
    r"|all( ages| regions| age groups)?"
    r"|both( sexes)?|spolu|celkom|celkem|(ins)?gesamt|summe|zusammen|ogo[lł]em|razem|osszesen|ensemble|ukupno"
)
UNKNOWN = (
    r"(age )?(unknown|unk|not (stated|known|specified|reported)|unspecified)( age)?|nezisten\w*|nezjisten\w*"
    r"|unbekannt|inconnu|desconocido"
)
MALE = r"m|males?|men|boys|muzi|muz|manner|mannlich|hommes?|hombres?|homens|maschi|mezczyzni|ferfi"
FEMALE = r"f|w|females?|women|girls|zeny|zena|frauen|weiblich|femmes?|mujer(?:es)?|mulheres|femmine|kobiety"
MISSING = {"", "na", "n/a", "n.a.", "null", "none", "<na>", ":", ".", "..", "...", "…", "-", "–", "—"}

_AGE = r"(age|ages|vek|alter|edad|wiek|idade|eta|kor)"
_YEARS = r"( in)?( years?| yrs?)?"
_PLACE = (
    r"region|district|county|city|town|state|province|area|location|municipality|country|geo|place|territory"
    r"|kraj|okres|obec|bundesland|kreis|wojewodztwo|powiat|megye|departement|provincia|nuts ?\d?|admin ?\d"
)
AGE_ROLES: Roles = {
    "age": (
        rf"{_AGE}{_YEARS}",
        r"age ?(group|grp|band|class|range|cat|category|interval|label|bracket)s?" + _YEARS,
        r"vekova (skupina|kategori[ae])|altersgruppe|(mother s|maternal|participant) age|age of \w+|x",
    ),
    "age_from": (
        rf"(age|band|agegrp) ?(from|min|start|lower|low|lo){_YEARS}|(min|lower|start|from) age( limit)?",
    ),
    "age_below": (rf"(age|band) below{_YEARS}",),
    "age_to": (rf"age ?(to|max|end|upper|high|hi){_YEARS}|(max|upper|end|to) age( limit)?",),
}
REGION = (
    rf"({_PLACE})( name)?|country (region|or area|name)|name|unit|entity|school( district)?( or)?( name)?",
    rf"({_PLACE}|facility|school) ?(code|id|number)|code|pcode|iso ?3?( code)?|fips|ref area",
)
YEAR = (
    r"year|yr|time period|calendar year|rok|jahr|annee|ano|anno",
    r"(survey|report|reporting) year|period",
)
YEAR_OR_TIME = (*YEAR, "time")
SEX = (r"sex|gender|pohlavie?|geschlecht|sexe|sexo|p[lł]ec",)
VALUE = r"(obs )?value|hodnota|wert"


@functools.lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A name without case, accents, punctuation or anything in brackets."""
    text = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", " ", text).replace("%", " pct ").casefold()
    if not text.isascii():
        text = "".join(
            char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)
        )
    return " ".join(re.findall(r"[^\W_]+", text))


def means(pattern: str, text: str) -> bool:
    """Whether the text is one of the pattern's words."""
    return re.fullmatch(pattern, key(text)) is not None


def listing(items: list[str], most: int = 8) -> str:
    """Quoted names for a message, cut short if there are many."""
    shown = ", ".join(f"'{item[:60]}'" for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")
