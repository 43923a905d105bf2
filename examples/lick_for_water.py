"""A lab's own task: exp2nwb rig run examples/lick_for_water.py --animal m7 --simulate"""

from exp2nwb import Rig


def task(rig: Rig, rewards: int = 50, rest: float = 1.0) -> None:
    """A lick earns water, and the next counts only after a rest."""
    pause = rig.threshold("rest", rest, step=0.25, unit="s")
    for number in range(1, rewards + 1):
        began = rig.log.now()
        rig.wait_for_lick()
        rewarded = rig.reward()
        rig.log.interval("trials", began, rig.log.now(), rewarded=rewarded)
        rig.show("trial", f"{number} of {rewards}")
        rig.wait(pause.value)
