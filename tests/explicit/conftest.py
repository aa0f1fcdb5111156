import classics
import numpy as np
import pytest

from explicit import Evolution, Grid, build_library
from robust import Box


@pytest.fixture(scope="session")
def cart_build():
    """The arguments of a small build that has several chunks."""
    grid = Grid(x=np.linspace(-1, 1, 41), v=np.linspace(-2, 2, 25))
    settings = {"size": 6, "search": Evolution(400), "progress": False}
    return (classics.cart(steps=4), Box(x=(-0.05, 0.05)), grid), settings


@pytest.fixture(scope="session")
def cart_library(cart_build, tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "cart.h5"
    return build_library(*cart_build[0], path=path, workers=1, **cart_build[1])
