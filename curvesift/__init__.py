"""Find which curves drive a number, where along each curve, and how sure that is."""

import lazy_loader

__version__ = "0.4.0"

# The names in __init__.pyi are imported on first use, so that `curvesift --help` and reading files
# never wait for JAX.
__getattr__, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
# It needs an extra, without which `import *` and `help` must still work.
__all__.remove("sklearn")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
