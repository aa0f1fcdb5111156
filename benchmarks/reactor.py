"""The nine-scenario reactor step beside do-mpc's, and its growth with the scenarios."""

import numpy as np
from dompc_reactor import STATES, dompc_reactor
from timing import in_blocks, show

from ocp import simulate
from scenarios import reactor

SCENARIOS = (3, 9, 18, 30)


def stepper(mpc, inputs):
    return lambda now: inputs.append(mpc.step(now))


def main():
    run = simulate(reactor.controller(), reactor.START, 0.25)
    states = [{name: run[name][k] for name in STATES} for k in range(len(run.steps))]
    states[0] = reactor.START
    theirs, ours, rival = [], [], dompc_reactor()
    rivals = {
        "do-mpc": lambda now: theirs.append(
            rival.make_step(np.array([now[n] for n in STATES])).ravel()
        ),
        "RobustMPC": stepper(reactor.controller(), ours),
    }
    print(f"Median of {len(states)} steps, on the same states:")
    show(in_blocks(rivals, states, block=5), "do-mpc")
    # At its default tolerance do-mpc's barrier still pushes Q, which costs next to nothing.
    exact = dompc_reactor(tol=1e-13).make_step(np.array([reactor.START[n] for n in STATES]))
    print(f"First input (F, Q): ours {ours[0].u.round(2)}, do-mpc's {theirs[0].round(2)}, ", end="")
    print(f"do-mpc's with tol=1e-13 {exact.ravel().round(2)}")

    steps = []
    sets = {count: reactor.uncertainty().sampled("sobol", count - 1) for count in SCENARIOS}
    rivals = {n: stepper(reactor.controller(uncertainty=one), steps) for n, one in sets.items()}
    times = list(in_blocks(rivals, states[:30], block=5).values())
    exponent = np.polyfit(np.log(SCENARIOS), np.log(times), 1)[0]
    print(f"Milliseconds at {SCENARIOS} scenarios: {np.round(1e3 * np.array(times), 1)}")
    print(f"Exponent of their growth: {exponent:.2f}")
    print(f"Failed steps: {sum(not step.success for step in ours + steps)}")


if __name__ == "__main__":
    main()
