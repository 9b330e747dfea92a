"""What to know before new weights are sent to a flag system."""

from distill.abtest.answer.advice import Advice
from distill.abtest.flags import Change, FlagSystem
from distill.base.messages import opt
from distill.base.text import listed

_LONGEST_UNLEASH_NAME = 100


def flag_notes(advice: Advice, system: FlagSystem, change: Change, *, is_whole: bool) -> list[str]:
    """`is_whole` says that the change is to the flag's own JSON, and no fragment."""
    notes = []
    if not is_whole:
        notes.append(
            "This is a fragment, and sent as it stands it can erase your flag's other settings. "
            f"With {opt.current}, these weights are put into the whole flag."
        )
    if not is_whole and system == "launchdarkly":
        order = listed([f"{i} = {arm.arm}" for i, arm in enumerate(advice.arms)], 100)
        notes.append(f"The variations are {order}; {opt.arms} sets their order.")
    if system == "unleash" and any(len(arm.arm) > _LONGEST_UNLEASH_NAME for arm in advice.arms):
        notes.append(f"Unleash refuses names of over {_LONGEST_UNLEASH_NAME} characters.")
    if change.users_moved is not None:
        about = "" if is_whole else "About "
        notes.append(f"{about}{change.users_moved:.1%} of returning users will change arm.")
    if (saved := change.users_moved_once_saved) not in (None, change.users_moved):
        notes.append(
            f"Unleash's server sorts variants by name. In that order, the figure is {saved:.1%}."
        )
    return [*notes, change.caution] if change.caution else notes
