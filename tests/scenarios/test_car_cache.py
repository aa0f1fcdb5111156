"""The car's cached library is the one that would be built, and the cache is never a must."""

import errno

import pytest

from explicit import Evolution, Library, build_library
from explicit.build.journal import Journal
from ocp import cache_directory
from scenarios import car, car_controllers


@pytest.fixture
def path(monkeypatch, tmp_path):
    cache_directory().mkdir(parents=True, exist_ok=True)
    (tmp_path / "compiled").symlink_to(cache_directory(), target_is_directory=True)
    monkeypatch.setenv("PARETOMPC_CACHE", str(tmp_path))
    axes = {"d": [0, 1], "xi": [0], "vy": [0], "r": [0], "kappa": [0]}
    monkeypatch.setitem(car._GRIDS, "coarse", axes)
    return tmp_path / "libraries" / "car-paper-coarse.h5"


@pytest.mark.slow
@pytest.mark.parametrize(
    "other",
    [
        {"size": 3},
        {"seed": 1},
        {"search": Evolution(50)},
        {"symmetry": None},
        {"fixed": {"mass": 1300}},
    ],
)
def test_a_library_that_was_built_otherwise_is_replaced(path, other):
    with car_controllers.cached_library("paper") as library:
        expected = (
            library.settings,
            library.front({"d": 1, "xi": 0, "vy": 0, "r": 0}).plans.tolist(),
        )
    written = path.stat().st_mtime_ns
    car_controllers.cached_library("paper").close()
    assert path.stat().st_mtime_ns == written
    settings = {"symmetry": car.symmetry(), "path": path} | other
    build_library(car.problem("paper"), car.uncertainty(), car.grid(), **settings).close()
    with car_controllers.cached_library("paper") as library:
        plans = library.front({"d": 1, "xi": 0, "vy": 0, "r": 0}).plans.tolist()
        assert (library.settings, plans) == expected


@pytest.mark.slow
def test_a_full_cache_or_a_file_in_use_falls_back_on_memory(path, monkeypatch):
    add = Journal.add

    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "refused")

    def add_in_memory_only(journal, *arguments):
        (refuse if journal._path else add)(journal, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", add_in_memory_only)
        assert car_controllers.cached_library("paper").path is None
    car_controllers.cached_library("paper").close()
    before = path.stat().st_ino
    monkeypatch.setattr(Library, "open", refuse)
    assert car_controllers.cached_library("paper").path is None
    assert path.stat().st_ino == before
