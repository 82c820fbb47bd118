"""What the name of a column says about it."""

import re
import unicodedata

_UNITS = {  # English, Italian, German, French, Spanish
    "year": "year years yr anno jahr meldejahr annee ano",
    "month": "month months mese monat meldemonat mois mes",
    "week": "week weeks wk kw epiweek isoweek yearweek settimana woche meldewoche kalenderwoche semaine semana",
    "day": "day days giorno tag jour dia",
    "hour": "hour hours ore stunde stunden heure heures hora horas",
}
TOTALS = frozenset({"total", "totals", "grand total", "sum", "totale", "summe", "gesamt", "insgesamt"})


def without_accents(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def words_of(name: str) -> list[str]:
    """In lower case and without accents; "dateRep" and "area_km2" have two each."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", without_accents(name)).lower())


def time_unit_of(name: str) -> str | None:
    """The shortest that it names: "year_week" holds weeks."""
    words = words_of(name)
    return next((unit for unit in reversed(_UNITS) if set(_UNITS[unit].split()).intersection(words)), None)
