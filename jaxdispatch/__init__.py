"""Economic dispatch in JAX: batched swarm studies, a proving solver and an auditor.

Importing this package changes no JAX setting and makes no array. Each name is imported when it
is first used, so reading, solving and auditing never wait for JAX. The names are listed in
`__init__.pyi`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
