"""Reword the library's errors and warnings for the command line.

The library's advice names Python arguments, as in `Pass group='batch'`. A user of the command needs
flags, as in `Pass --group batch`. `for_terminal` makes that change, and puts the message on one
line.
"""

import re

# The arguments that have a flag of the same name.
_OPTIONS = (
    "id|argument|scalars|sheet|encoding|decimal|align|covariates|exclude|always|periodic"
    "|group|replicates|order|weights|method|keep|missing|window|event|exposure|landmark|transform"
    "|censored|trials|place|treatment"
    "|types|values"
)
# Python text whose flag is spelt otherwise.
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "n_basis": "--n-basis",
}
_NAME = r"""(?:'[^']*'|"[^"]*")"""
_PYTHON = re.compile(
    # Quoted text is the user's own, and is matched only so that it is passed over.
    r"(?<!\w)'[^']*'"
    # A setting of the model, as in cs.Model(noise="student").
    r'|(?:model=)?cs\.Model\((?P<setting>family|noise|effects|transform)="(?P<choice>[\w-]+)"\)'
    # The kind of a column, as in types={'arm': 'factor'}.
    rf"|types=\{{(?P<column>{_NAME}): '(?P<kind>\w+)'\}}"
    # An argument, followed by None, a list of names, one name, a number or nothing.
    rf"|(?<![^ (])(?P<option>{_OPTIONS})="
    rf"(?:(?P<none>None)|\[(?P<names>{_NAME}(?:, {_NAME})*)\]|(?P<name>{_NAME})"
    r"|(?P<number>\d+(?:\.\d+)?(?:e[+-]\d+)?)|(?=[ .,;:)]|$))"
    rf"|\b(?:{'|'.join(_PHRASES)})\b"
)


def _for_shell(text: str) -> str:
    """Returns `text`, in quotes unless a shell would take it as one plain word."""
    return text if re.fullmatch(r"\w[\w,.-]*", text) else repr(text)


def _as_flag(match: re.Match[str]) -> str:
    """Returns the command line's spelling of one match of `_PYTHON`."""
    if match["setting"] == "effects":
        return "--flexible" if match["choice"] == "flexible" else "no --flexible"
    if match["setting"]:
        return f"--{match['setting']} {match['choice']}"
    if match["kind"]:
        return f"--types {_for_shell(match['column'][1:-1])}={match['kind']}"
    if not match["option"]:
        return _PHRASES.get(match[0], match[0])
    names = [name[1:-1] for name in re.findall(_NAME, match["names"] or match["name"] or "")]
    if match["none"]:
        value = "none"
    elif names:
        value = _for_shell(",".join(names))
    else:
        value = match["number"] or ""
    return f"--{match['option']} {value}".rstrip()


def for_terminal(message: object) -> str:
    return _PYTHON.sub(_as_flag, " ".join(str(message).split()))
