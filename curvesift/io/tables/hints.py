"""What the name of a column suggests, before any of its values is looked at.

The "argument" of a curve is what it runs along, such as time or wavelength. All the words that the
reader knows for ids, arguments and occasions are listed here.
"""

import re

from curvesift.data import quantities

_UNITS = "subject|subj|sample|patient|station|participant|specimen|individual|person|animal"
_ID = re.compile(
    rf"(?:{_UNITS})(?: ?(?:id|no|nr|num|number|name|code|label))?|id(?: .+)?|.+ id"
    r"|u?subjid|[psu]id|ptid|patid|uuid|mrn|identifier"
)
_COUNTER = re.compile(
    r"row ?(?:names?|label(?: \d+)?|no|num|number|id)?|index|idx"
    r"|obs|observation|no|nr|name|file ?name"
    r"|(?:s|sr|sl|ser) ?(?:no|nr)|(?:serial|seq|record)(?: ?(?:no|nr|num|number))"
    r"|serial|record|lfd nr"
)
_QUANTITY = re.compile(
    r"(?:abs|absorbance|absorption|(?:transmit|reflec)t?ance|transmission|intensity|int|counts?"
    r"|signal|value|data|y|au|a\.u\.|%? ?[tr] ?%?|log ?\(?1/r\)?)(?: ?[(\[/].*)?"
)
DAY_OF_YEAR = "doy|yday|jday|day ?of ?year|julian(?: day)?"
SPECTRAL_ARGUMENTS = frozenset({"wavelength", "wavenumber", "nm", "ppm", "emission", "lambda"})
_SPECTRAL_AXIS = re.compile(r"(?:wave ?(?:length|number)s?|raman shift|cm 1|1 cm)(?: .+)?|cm ?¹")
_ARGUMENTS = SPECTRAL_ARGUMENTS | {
    *("t", "time", "timepoint", "timestamp", "datetime", "date", "second", "minute", "hour"),
    *("day", "week", "month", "year", "frequency", "position", "depth", "argument", "arg"),
    *("elapsed", "argval", "grid", "doy", "yday", "jday", "dayofyear"),
}
_TIME = re.compile(
    r"(?:date|day|time|datetime|timestamp)s?|datum|fecha|unix(?:time)?|epoch|ymd|yyyy(?:mm|dd)\w*"
)
_DOUBTFUL_TIME = re.compile(r"t|ts|dt|utc|stamp|zeit|(?:year ?)?month|period|hour")
_VARIABLE = re.compile(
    r"(?:variable|var|parameter|param|parm|analyte|measurand|quantity|metric|pollutant|indicator)"
    r"(?: (?:name|code|cd|id|type))?|(?:element|channel|band|signal|measure)(?: name)?"
)
_WEAK_ARGUMENTS = frozenset({"visit", "age", "x", "distance", "step", "cycle", "frame", "dose"})
_PERIOD = re.compile(r"(?:.+ )?(?:year|season)")
_OCCASION = re.compile(
    r"(?:site|location|loc|farm|field|plot|block|visit|rep|replicate|run|trial|session|batch"
    r"|scan|stride|env|environment)(?: (?:no|nr|num|number|code))?"
)
_BATCH = re.compile(
    r"(?:(?:batch|lot|run|site|location|farm|plot|block|session|trial|plate|set|matched set|pair"
    r"|stratum|cluster|cent(?:er|re)|clinic|hospital|school|lab|operator|instrument|cage|pen|herd"
    r"|tank|household)(?: ?(?:id|no|nr|num|number|code))?|(?:field|litter) ?(?:id|no|nr|code))"
)
_CATEGORY = re.compile(
    r"(?:variety|cultivar|genotype|strain|breed|species|treatment|trt|arm|group|region|country|race"
    r"|ethnicity|brand|supplier|origin|(?:.+ )?(?:type|category|code))(?: (?:no|nr|number))?"
)
_ANGLE = re.compile(
    r"(?:.+ )?(?:angle|direction|dir|bearing|heading|azimuth|aspect)(?: .+)?|wd|wdir"
)
_GRID_UNITS = {"1/cm": "cm-1", "cm^-1": "cm-1", "nanometers": "nm", "micrometers": "µm"}
YEAR = "year|yr|yyyy|yy|jahr|ann[ée]e|a[ñn]o"
_NAMED_YEAR = re.compile(r"(?:harvest|crop|calendar) ?year|year of harvest|vintage")


def fold(name: str) -> str:
    """Return the name without the letter case and word separators that vary between files."""
    return re.sub(r"[\s_-]+", " ", name.strip()).casefold()


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def is_id_name(name: str) -> bool:
    """Return whether the name is that of a unit of observation, such as subject or SampleID."""
    return bool(_ID.fullmatch(" ".join(words_of(name)))) and not is_variable_name(name)


def is_counter_name(name: str) -> bool:
    """Return whether the name is that of a row number or row name."""
    return name == "#" or bool(_COUNTER.fullmatch(" ".join(words_of(name))))


def is_spectral_name(name: str) -> bool:
    """Return whether the name is that of the axis of a spectrum."""
    words = words_of(name)
    return bool(SPECTRAL_ARGUMENTS & {*words[:1]} or _SPECTRAL_AXIS.fullmatch(" ".join(words)))


def is_quantity_name(name: str) -> bool:
    """Return whether the name says what an instrument measures, and so names no sample or curve."""
    return bool(_QUANTITY.fullmatch(fold(name)))


def is_time_name(name: str) -> bool:
    """Return whether the name is that of a date or a moment, such as MESS_DATUM or yyyymmdd."""
    words = words_of(name)
    return any(_TIME.fullmatch(word) for word in words[:1] + words[-1:])


def may_be_time_name(name: str) -> bool:
    """Like `is_time_name`, with doubtful names too: "ts" may be a soil's temperature."""
    return is_time_name(name) or bool(_DOUBTFUL_TIME.fullmatch(" ".join(words_of(name))))


def is_variable_name(name: str) -> bool:
    """Return whether the name is that of a column that says what each line measures."""
    return bool(_VARIABLE.fullmatch(" ".join(words_of(name))))


def argument_rank(name: str) -> int:
    """Return 2 for a usual name of an argument, 1 for a possible one, and 0 otherwise."""
    words = [word.removesuffix("s") for word in words_of(name)]
    if is_time_name(name) or (words and (words[0] in _ARGUMENTS or words[-1] in _ARGUMENTS)):
        return 2
    return int(len(words) == 1 and words[0] in _WEAK_ARGUMENTS)


def is_year_name(name: str) -> bool:
    return bool(re.fullmatch(YEAR, fold(name)))


def is_calendar_year(name: str) -> bool:
    """Return whether a date's year can stand for the column, as it cannot for a year of birth."""
    return is_year_name(name) or bool(_NAMED_YEAR.fullmatch(fold(name)))


def is_period(name: str) -> bool:
    return is_calendar_year(name) or bool(_PERIOD.fullmatch(fold(name)))


def is_occasion(name: str) -> bool:
    return bool(_OCCASION.fullmatch(fold(name)))


def is_batch_name(name: str) -> bool:
    """Return whether numbers under this name would only say which rows belong together."""
    return bool(_BATCH.fullmatch(" ".join(words_of(name))))


def is_category_name(name: str) -> bool:
    return bool(_CATEGORY.fullmatch(" ".join(words_of(name))))


def is_angle_name(name: str) -> bool:
    return bool(_ANGLE.fullmatch(" ".join(words_of(name))))


def is_unit_name(name: str) -> bool:
    return bool({"unit", "units", "uom", "einheit"} & {*words_of(name)})


def unit_named(label: str) -> str:
    """Return the unit in the label of a grid, such as "1/CM" or "Wavelength (nm)"."""
    unit = label.rpartition("(")[2].strip(" )").casefold()
    return _GRID_UNITS.get(unit, unit)


def declared_quantity(label: str) -> str:
    """Return the quantity that a file declares for its values. An unknown one keeps its name."""
    label = label.strip().casefold()
    return quantities.quantity_named(label.replace("percent", "")) or label
