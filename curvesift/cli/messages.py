"""The library's messages as the command line shows them: on one line, and naming flags."""

import re

_OPTIONS = "id|argument|scalars|sheet|encoding|decimal|covariates|always|periodic|group|method"
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "n_basis": "--n-basis",
}
_PYTHON = re.compile(
    # Quoted text is the user's own, and is matched only so that it is passed over.
    r"(?<!\w)'[^']*'"
    r'|model=cs\.Model\(family="(?P<family>\w+)"\)'
    rf"""|(?<= )(?P<option>{_OPTIONS})=(?:"(?P<word>[\w-]+)"|(?P<quoted>'[^']*')|(?=[ .,]|$))"""
    rf"|\b(?:{'|'.join(_PHRASES)})\b"
)


def _as_flag(match: re.Match[str]) -> str:
    if match["family"]:
        return f"--family {match['family']}"
    if match["option"]:
        return f"--{match['option']} {match['word'] or match['quoted'] or ''}".rstrip()
    return _PHRASES.get(match[0], match[0])


def for_terminal(message: object) -> str:
    return _PYTHON.sub(_as_flag, " ".join(str(message).split()))
