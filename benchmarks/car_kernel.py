"""The function that a library build evaluates for the car, for baselines to use too."""

from explicit.build import _header, _landscape
from explicit.domain import Domain
from explicit.reduction import Reduction
from explicit.search import Evolution
from ocp.model import model_of
from scenarios import car


def car_score(preset="paper"):
    """(plan, (d, xi, vy, r, kappa)) -> (three outcomes of safety and -progress, violation, ...)"""
    model = model_of(car.problem(preset))
    domain = Domain.of(model, car.grid("paper"), Reduction.of(model, car.symmetry()), None)
    return _landscape(domain, _header(domain, car.uncertainty(), Evolution(), 16), False).score
