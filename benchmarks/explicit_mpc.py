"""Synthesis of the example controllers, and one step of each beside online MPC by DAQP."""

import time
from pathlib import Path

from h2twin.control.synthesis import synthesize
from h2twin.control.tracking.study import study_rig
from h2twin.plant import load_plant

EXAMPLES = Path(__file__).parent.parent / "examples"
REPEATS = 5


class Recorder:
    def __init__(self, controller):
        self.controller, self.calls = controller, []

    def step(self, *arguments):
        self.calls.append(arguments)
        return self.controller.step(*arguments)


def step_us(controller, calls):
    began = time.process_time()
    for arguments in calls * REPEATS:
        controller.step(*arguments)
    return 1e6 * (time.process_time() - began) / (len(calls) * REPEATS)


def main():
    print(
        f"{'example':<14}{'regions':>8}{'synthesis, CPU s':>18}{'step, µs':>10}{'online, µs':>12}"
    )
    for example in ("pem-rig", "hydride-pod", "fuel-cell"):
        plant = load_plant(EXAMPLES / f"{example}.toml")
        name, rig = next(iter(plant.rig.items()))
        began = time.process_time()
        regions = synthesize(plant, name).figures["regions"]
        seconds = time.process_time() - began
        study = study_rig(plant, name, rig.mpc, None, 0, lambda _: None, None)
        recorder = Recorder(study.controller)
        study.verdict.loop.run(recorder, study.verdict.trials[0].case, 0)
        explicit, online = (step_us(c, recorder.calls) for c in (study.controller, study.online))
        print(f"{example:<14}{regions:>8}{seconds:>18.1f}{explicit:>10.0f}{online:>12.0f}")


if __name__ == "__main__":
    main()
