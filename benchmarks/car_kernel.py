"""The function that a library build evaluates for the car, for baselines to use too."""

from explicit.build.builder import _header, _search_space
from explicit.library.domain import Domain
from explicit.search.strategies import Evolution
from explicit.symmetry.reduction import Reduction
from ocp.model.snapshot import model_of
from scenarios import car


def car_score(preset="paper"):
    """(plan, (d, xi, vy, r, kappa)) -> (three outcomes of safety and -progress, violation, ...)"""
    model = model_of(car.problem(preset))
    domain = Domain.of(model, car.grid("paper"), Reduction.of(model, car.symmetry()), None)
    return _search_space(domain, _header(domain, car.uncertainty(), Evolution(), 16), False).score
