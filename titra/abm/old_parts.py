"""What can be known of the parts of a format-1 checkpoint, which has no list of them.

It leaves out a column of zeros, so a lost column shows only where the rest proves that it had values.
"""

import re
from typing import Any

import numpy as np

from titra.io.archive import Arrays

_NAMES = re.compile(
    r"counts|flows|living|tally|roster|roster_count|daily|events|user_scale"
    r"|state|flags|region|newborn_key|place|cell|doses|latest_case|reviews_done|first_tie|tie_count"
    r"|next_at_home|household|mother|group|group_start|group_members|birth_day|peak_titre|peak_day"
    r"|loss_per_day|lapse_day|expiry_day|confined_until|tie_target|tie_next"
    r"|case_(person|infector|doses|episode|day|onset_day|recovery_day|layer|waned)"
    r"|dose_(person|day|reason|worked)|detection_(person|day)|(census|queue|file|user)/\d+"
    r"|graph/(starts|targets|weights|ages_years|region_codes)|policy/\w+"
)
_PROTECTED = 1


def check_parts(header: dict[str, Any], arrays: Arrays) -> None:
    """Raise ValueError for a part that Titra 1.0.0 never wrote, or for the lack of one that it must have."""
    for name in arrays:
        if not _NAMES.fullmatch(name):
            raise ValueError(f"it has an unknown part, {name}")

    def column(name: str) -> Any:
        return arrays.get(name, np.zeros(1))

    numbers = header["numbers"]
    needed_if = {
        "group_start": True,
        "birth_day": "graph/ages_years" not in arrays,
        "case_infector case_layer case_recovery_day": numbers["n_cases"] > 0,
        "case_person": column("latest_case")[1:].any(),
        "case_day case_onset_day": "case_infector" in arrays and (arrays["case_infector"] >= 0).any(),
        "doses": numbers["n_doses"] > 0,
        "dose_person": numbers["n_doses"] > column("doses")[0],
        "peak_titre": arrays["counts"][_PROTECTED] > 0,
        "group group_members": column("group_start")[-1] > 1,
        "household": np.ptp(column("place")) > 0 and "next_at_home" in arrays,
    }
    for names, is_needed in needed_if.items():
        if is_needed and (lost := set(names.split()) - arrays.keys()):
            raise ValueError(f"it lacks the part {min(lost)}")
