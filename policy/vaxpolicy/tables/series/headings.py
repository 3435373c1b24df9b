"""What a column's heading says about it."""

import re
from typing import Any

from vaxpolicy.tables.sheets import plain_name

_KIND = "(?:(?:current)?mmwr|iso|epi|epidemiological|calendar|report(?:ing)?|onset|melde|kalender|cdc)*"
_OF = "(?:no|nr|num|number|name|ofyear|of(?:report|onset)|epidemiologi(?:ca|que))?"

YEAR = rf"^{_KIND}(year|yr|jahr|año|ano|anno|année|annee|年){_OF}$"
MONTH = rf"^{_KIND}(month|monat|mes|mês|mese|mois|月){_OF}$"
WEEK = rf"^{_KIND}(week|wk|woche|kw|semana|semaine|settimana|週){_OF}$"
DAY = r"^(day|dayofmonth|tag|día|dia|giorno|jour|日)$"
ABOUT_DATES = r"date|day|datum|fecha|data|jour|tag|time|日"
ABOUT_WEEKS = r"week|woche|kw|semana|semaine|settimana|週"
ABOUT_MONTHS = r"month|monat|^mes$|mois|月"
BIRTH = r"birth|^dob$|geburt|nacimiento|naissance|生年"

RUNNING = r"cum(?!bria|berland)|kumul|acumul|todate|running|累計|累積|tot(al)?(cases|confirmed)"
YEAR_TO_DATE = r"ytd|yeartodate"
NEW = r"daily|^weekly|^monthly|^new(cases|confirmed|infections|ly|$)|新規"
OFTEN_RUNNING = r"^(confirmed|total|positive)$"
CASES = r"cases|^(case)?counts?$|^n$|^confirm(ed)?$|anzahlfall|fallzahl|fälle|casos|^cas$|^value$|(陽性|感染)者数"

IDENTITY = r"^(case|patient|record|person|subject|participant|sample)?(id|no|nr)$|^(case|patient|record)(num|number)$"
AGE_OR_SEX = r"^(case|patient)?(age|alter|edad|年齢|年代)((in)?(years?|yrs|months)|at.+)?$|^(sex|gender|性別)$"
PERSON = f"{IDENTITY}|{AGE_OR_SEX}"
CODE = (
    r"^(u?id|index|fips|zip|lat|latitude|long?|longitude)$|code\d?$|^id(land|bund)|(land|kreis|region|location)id$"
    r"|^age(group|band)$"
)
MEASURE = r"^(indicator|measure|metric|variable|statistic|unit)(name)?$"
PLACES = ("country|location|entity", "state|prefecture|land|area|place|jurisdiction", "region|province|county|city")
"""From the likeliest to be what a user picks by."""


def says(heading: Any, *patterns: str) -> bool:
    name = re.sub(r"[\W_]", "", plain_name(heading))
    return any(re.search(pattern, name) for pattern in patterns)
