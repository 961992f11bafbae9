"""nearsift's inner packages have common names: app, index and hashing. Users' modules do too."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def claim(name: str) -> None:
    """Make `import name` give ours, whatever comes first on the path."""
    if name not in sys.modules:
        spec = importlib.machinery.PathFinder.find_spec(name, [str(_ROOT)])
        assert spec is not None
        # A namespace package would otherwise look along the whole path again.
        spec.submodule_search_locations = [str(_ROOT / name)]
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        if spec.origin is not None and spec.loader is not None:
            spec.loader.exec_module(module)


def require(name: str) -> None:
    """Claim a name only from the running script, which nothing else imports."""
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None or Path(spec.origin).resolve().parent == _ROOT / name:
        return
    script = getattr(sys.modules["__main__"], "__file__", None)
    if (
        name in sys.modules
        or script is None
        or Path(script).resolve() != Path(spec.origin).resolve()
    ):
        raise ImportError(f"{spec.origin} hides nearsift's own package {name!r}: rename it")
    claim(name)


require("index")
