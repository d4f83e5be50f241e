"""From a seed to a checked problem."""

import warnings

from .data_terms import check_data_terms, check_reconstruct
from .dice import Dice
from .families import family_of
from .flowing import check_flow
from .minimising import check_minimize
from .pixels import check_picture
from .problems import Problem
from .whole_error import check_whole_error


def check_seed(seed, ledger, comm, folder, family=None):
    """Raise if anything that the package claims of this problem is false. `folder` is for checkpoints."""
    dice, family, ledger.seed = Dice(seed), family or family_of(seed), seed
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*but not beside the change")
            _check(dice, family, ledger, comm, folder)
    except Exception as error:
        error.add_note(f"seed {seed} on {comm.size} rank(s): {family}\n{dice.notes}")
        raise


def _check(dice, family, ledger, comm, folder):
    if family.cell == "pixel":
        check_picture(dice, family, comm, ledger)
        return
    problem = Problem(dice, family, comm)
    others = {"data terms": check_data_terms, "operator": check_reconstruct, "whole error": check_whole_error}
    if family.subject in others:
        others[family.subject](problem, ledger)
        return
    call = dice.pick("call", *["minimize"] * 4, *["given steps"] * 2, "chosen steps")
    if call == "minimize":
        check_minimize(problem, ledger)
    else:
        check_flow(problem, ledger, folder, is_chosen=call == "chosen steps")
