"""How numbers are written in sentences and tables."""


def amount(value: float) -> str:
    """Write three significant digits, with no exponent for a number of ordinary size."""
    return f"{float(f'{value:.3g}') + 0.0:,.9g}"


def fraction(value: float) -> str:
    """Write three decimals, since two would show a good score as a perfect one."""
    return f"{round(value, 3) + 0.0:.3f}"


def percent(value: float) -> str:
    return f"{value:.0%}"
