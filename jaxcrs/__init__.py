"""Common-Reflection-Surface seismic processing in JAX.

The public names are listed in ``__init__.pyi``; everything else is private. Each is imported when it is first used, so
importing jaxcrs is instant and changes no JAX setting.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
