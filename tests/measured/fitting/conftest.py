import pytest


@pytest.fixture
def one_start(monkeypatch):
    """Descend only from the best start, where the search is not the point."""
    monkeypatch.setattr("particlesim.measured.fitting.search._DESCENTS", 1)
    monkeypatch.setattr("particlesim.measured.fitting.search._VALLEYS", 0)
