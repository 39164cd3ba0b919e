"""Common-Reflection-Surface seismic processing in JAX.

The public names are listed in ``__init__.pyi``; everything else is private. Each is imported when it is first used, so
importing jaxcrs is instant and changes no JAX setting.
"""

import lazy_loader

from jaxcrs.core.extensible import Extensible as _Extensible

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")


class _Plot:
    """The ``plot`` method of sections, gathers, events and surveys. matplotlib is imported at its first use."""

    def __get__(self, item: object, kind: type) -> object:
        from jaxcrs.plots.notebook import plot_of

        return plot_of.dispatch(kind).__get__(item, kind)


_Extensible.plot = _Plot()
