"""What the name of a column suggests, before any of its values is looked at.

The "argument" of a curve is what it runs along, such as time or wavelength. All the words that the
reader knows for ids, arguments and occasions are listed here.
"""

import re
from collections.abc import Callable

from curvesift.data import quantities

YEAR = "year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o"
DAY_OF_YEAR = "doy|yday|jday|day ?of ?year|julian(?: day)?"
_SPECTRAL_ARGUMENTS = frozenset({"wavelength", "wavenumber", "nm", "ppm", "emission", "lambda"})
_ARGUMENTS = _SPECTRAL_ARGUMENTS | {
    *("t", "time", "timepoint", "timestamp", "datetime", "date", "second", "minute", "hour"),
    *("day", "week", "month", "year", "frequency", "position", "depth", "argument", "arg"),
    *("elapsed", "argval", "grid", "doy", "yday", "jday", "dayofyear"),
}
_WEAK_ARGUMENTS = frozenset({"visit", "age", "x", "distance", "step", "cycle", "frame", "dose"})
_TIME = re.compile(
    r"(?:date|day|time|datetime|timestamp)s?|datum|fecha|unix(?:time)?|epoch|ymd|yyyy(?:mm|dd)\w*"
)
_GRID_UNITS = {"1/cm": "cm-1", "cm^-1": "cm-1", "nanometers": "nm", "micrometers": "µm"}


def fold(name: str) -> str:
    """Return the name without the letter case and word separators that vary between files."""
    return re.sub(r"[\s_-]+", " ", name.strip()).casefold()


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _in_words(name: str) -> str:
    return " ".join(words_of(name))


def _names_like(pattern: str, spell: Callable[[str], str] = _in_words) -> Callable[[str], bool]:
    """Return a test of whether a name, spelt in lower-case words, matches the whole pattern."""
    compiled = re.compile(pattern)
    return lambda name: bool(compiled.fullmatch(spell(name)))


# A column that says what each line measures.
is_variable_name = _names_like(
    r"(?:variable|var|parameter|param|parm|analyte|measurand|quantity|metric|pollutant|indicator)"
    r"(?: (?:name|code|cd|id|type))?|(?:element|channel|band|signal|measure)(?: name)?"
)
# What an instrument measures, which names no sample or curve.
is_quantity_name = _names_like(
    r"(?:abs|absorbance|absorption|(?:transmit|reflec)t?ance|transmission|intensity|int|counts?"
    r"|signal|value|data|y|au|a\.u\.|%? ?[tr] ?%?|log ?\(?1/r\)?)(?: ?[(\[/].*)?",
    fold,
)
# Numbers under such a name only say which rows belong together.
is_batch_name = _names_like(
    r"(?:(?:batch|lot|run|site|location|farm|plot|block|session|trial|plate|set|matched set|pair"
    r"|stratum|cluster|cent(?:er|re)|clinic|hospital|school|lab|operator|instrument|cage|pen|herd"
    r"|tank|household)(?: ?(?:id|no|nr|num|number|code))?|(?:field|litter) ?(?:id|no|nr|code))"
)
is_category_name = _names_like(
    r"(?:variety|cultivar|genotype|strain|breed|species|treatment|trt|arm|group|region|country|race"
    r"|ethnicity|brand|supplier|origin|(?:.+ )?(?:type|category|code))(?: (?:no|nr|number))?"
)
is_occasion = _names_like(
    r"(?:site|location|loc|farm|field|plot|block|visit|rep|replicate|run|trial|session|batch"
    r"|scan|stride|env|environment)(?: (?:no|nr|num|number|code))?",
    fold,
)
_CALENDAR_YEAR = rf"{YEAR}|(?:harvest|crop|calendar) ?year|year of harvest|vintage"
is_year_name = _names_like(YEAR, fold)
# A date's year can stand for such a column, as it cannot for a year of birth.
is_calendar_year = _names_like(_CALENDAR_YEAR, fold)
is_period = _names_like(rf"{_CALENDAR_YEAR}|(?:.+ )?(?:year|season)", fold)
is_unit_name = _names_like(r"(?:.+ )?(?:units?|uom|einheit)(?: .+)?")
# The axis of a spectrum.
is_spectral_name = _names_like(
    rf"(?:{'|'.join(_SPECTRAL_ARGUMENTS)}|wave ?(?:length|number)s?|raman shift|cm 1|1 cm)(?: .+)?"
    r"|cm ?¹"
)
_is_id = _names_like(
    r"(?:subject|subj|sample|patient|station|participant|specimen|individual|person|animal)"
    r"(?: ?(?:id|no|nr|num|number|name|code|label))?|id(?: .+)?|.+ id"
    r"|u?subjid|[psu]id|ptid|patid|uuid|mrn|identifier"
)
_is_counter = _names_like(
    r"row ?(?:names?|label(?: \d+)?|no|num|number|id)?|index|idx"
    r"|obs|observation|no|nr|name|file ?name"
    r"|(?:s|sr|sl|ser) ?(?:no|nr)|(?:serial|seq|record)(?: ?(?:no|nr|num|number))"
    r"|serial|record|lfd nr"
)
_is_doubtful_time = _names_like(r"t|ts|dt|utc|stamp|zeit|(?:year ?)?month|period|hour")
_is_angle = _names_like(
    r"(?:.+ )?(?:angle|direction|dir|bearing|heading|azimuth|aspect)(?: .+)?|wd|wdir"
    r"|(?:.+ )?radians?"
)
# If such a variable is an angle, it is in radians.
is_in_radians = _names_like(r"(?:.+ )?rad(?:ians?)?")


def is_id_name(name: str) -> bool:
    """Return whether the name is that of a unit of observation, such as subject or SampleID."""
    return _is_id(name) and not is_variable_name(name)


def is_counter_name(name: str) -> bool:
    """Return whether the name is that of a row number or row name."""
    return name == "#" or _is_counter(name)


def is_angle_name(name: str) -> bool:
    """Return whether the name, or the unit in it, is that of an angle. `solar_rad` is not."""
    return _is_angle(name) or name.casefold().endswith(("(rad)", "[rad]"))


def is_time_name(name: str) -> bool:
    """Return whether the name is that of a date or a moment, such as MESS_DATUM or yyyymmdd."""
    words = words_of(name)
    return any(_TIME.fullmatch(word) for word in words[:1] + words[-1:])


def may_be_time_name(name: str) -> bool:
    """Like `is_time_name`, with doubtful names too: "ts" may be a soil's temperature."""
    return is_time_name(name) or _is_doubtful_time(name)


def argument_rank(name: str) -> int:
    """Return 2 for a usual name of an argument, 1 for a possible one, and 0 otherwise."""
    words = [word.removesuffix("s") for word in words_of(name)]
    if is_time_name(name) or (words and (words[0] in _ARGUMENTS or words[-1] in _ARGUMENTS)):
        return 2
    return int(len(words) == 1 and words[0] in _WEAK_ARGUMENTS)


def unit_named(label: str) -> str:
    """Return the unit in the label of a grid, such as "1/CM" or "Wavelength (nm)"."""
    unit = label.rpartition("(")[2].strip(" )").casefold()
    return _GRID_UNITS.get(unit, unit)


def declared_quantity(label: str) -> str:
    """Return the quantity that a file declares for its values. An unknown one keeps its name."""
    label = label.strip().casefold()
    return quantities.quantity_named(label.replace("percent", "")) or label
