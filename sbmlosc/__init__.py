"""Does an SBML model oscillate once the noise of finite populations is counted?

The names in `__all__` are the whole public interface. Each is imported when first used, so that
`import sbmlosc` loads none of sympy, numba, libsbml or matplotlib. `__init__.pyi` lists them.
"""

import lazy_loader

from sbmlosc.base._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
