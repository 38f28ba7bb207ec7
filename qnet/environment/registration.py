"""Enter the environment in Gymnasium's registry, whichever of the two is imported first.

Gymnasium has no plug-ins, and importing it here would slow down every command.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

ID = "qnet/Network-v0"


def register() -> None:
    from gymnasium.envs import registration

    if ID not in registration.registry:
        registration.register(ID, "qnet.environment.making:registered_env")


def register_on_import() -> None:
    if sys.modules.get("gymnasium"):
        register()
    elif _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    """Passes over every module but Gymnasium, and leaves once that is loaded."""

    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "gymnasium" else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not _Finder]
        register()
