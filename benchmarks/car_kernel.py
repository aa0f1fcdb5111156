"""The function that a library build evaluates for the car, for baselines to use too."""

from explicit.build.calibration import calibrate
from explicit.library.domain import Domain
from explicit.symmetry.reduction import Reduction
from ocp.model.snapshot import model_of
from robust.uncertainty import scenario_offsets
from scenarios import car


def car_score(preset="paper"):
    """(plan, (d, xi, vy, r, kappa)) -> (three outcomes of safety and -progress, violation, ...)"""
    model = model_of(car.problem(preset))
    domain = Domain.of(model, car.grid("paper"), Reduction.of(model, car.symmetry()), None)
    offsets = scenario_offsets(car.uncertainty(), model, repeats=False)
    return calibrate(domain, offsets, polish=False).space.score
