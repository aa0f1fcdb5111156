"""A whole controller step of the `paper` car, on the states of one lap, beside do-mpc's."""

from dompc_car import DoMpcCar
from timing import in_blocks, show

from ocp.solver.nlp import Nlp, Way
from robust import RobustMPC
from scenarios import car
from scenarios.lap import drive
from scenarios.tracks import BUILT_IN, load_track


def controller(**settings):
    return RobustMPC(car.problem("paper"), car.uncertainty(), preference=car.PREFERENCE, **settings)


def main():
    states = []

    def record(time, now):
        states.append((now, time))
        return car.PREFERENCE

    drive(controller(), load_track(BUILT_IN[0]), preference=record)
    default, unaided, rival = controller(), controller(), DoMpcCar(car.PREFERENCE)
    results = {"default": [], "unaided": [], "native": [], "do-mpc": []}

    def of_do_mpc(state):
        rival.step(state[0])
        results["do-mpc"].append(rival.mpc.solver_stats["success"])

    def of(mpc, key):
        return lambda state: results[key].append(mpc.step(state[0], time=state[1]).success)

    def without_predictor(state):
        ways, Nlp.ways_from = Nlp.ways_from, lambda *_: [Way.WARM]
        of(unaided, "unaided")(state)
        Nlp.ways_from = ways

    rivals = {
        "do-mpc, nominal": of_do_mpc,
        "RobustMPC, three scenarios": of(default, "default"),
        "the same without its SQP predictor": without_predictor,
        "the same with solver='native'": of(controller(solver="native"), "native"),
    }
    print(f"Median of {len(states)} steps:")
    show(in_blocks(rivals, states), "do-mpc, nominal")
    print("Failed steps:", {name: values.count(False) for name, values in results.items()})


if __name__ == "__main__":
    main()
