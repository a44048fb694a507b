"""The library's messages as the command line shows them: on one line, and naming flags."""

import re

_OPTIONS = (
    "id|argument|scalars|sheet|encoding|decimal|align|covariates|exclude|always|periodic"
    "|group|replicates|order|weights|method|keep|missing|window|event|exposure|landmark|transform"
)
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "n_basis": "--n-basis",
}
_NAME = r"""(?:'[^']*'|"[^"]*")"""
_PYTHON = re.compile(
    # Quoted text is the user's own, and is matched only so that it is passed over.
    r"(?<!\w)'[^']*'"
    r'|(?:model=)?cs\.Model\((?P<setting>family|noise|effects|transform)="(?P<choice>[\w-]+)"\)'
    rf"|(?<![^ (])(?P<option>{_OPTIONS})="
    rf"(?:(?P<none>None)|\[(?P<names>{_NAME}(?:, {_NAME})*)\]|(?P<name>{_NAME})"
    r"|(?P<number>\d+(?:\.\d+)?(?:e[+-]\d+)?)|(?=[ .,;:)]|$))"
    rf"|\b(?:{'|'.join(_PHRASES)})\b"
)


def _for_shell(text: str) -> str:
    return text if re.fullmatch(r"\w[\w,.-]*", text) else repr(text)


def _as_flag(match: re.Match[str]) -> str:
    if match["setting"] == "effects":
        return "--flexible" if match["choice"] == "flexible" else "no --flexible"
    if match["setting"]:
        return f"--{match['setting']} {match['choice']}"
    if not match["option"]:
        return _PHRASES.get(match[0], match[0])
    names = [name[1:-1] for name in re.findall(_NAME, match["names"] or match["name"] or "")]
    value = "none" if match["none"] else _for_shell(",".join(names)) if names else ""
    value = match["number"] or value
    return f"--{match['option']} {value}".rstrip()


def for_terminal(message: object) -> str:
    return _PYTHON.sub(_as_flag, " ".join(str(message).split()))
