from tests.app.conftest import api

__all__ = ["api"]
