"""From a seed to a checked problem."""

import warnings

from .dice import Dice
from .families import family_of
from .flowing import check_flow
from .minimising import check_minimize
from .pixels import check_denoise
from .problems import Problem


def check_seed(seed, ledger, comm, folder, family=None):
    """Raise if anything that the package claims of this problem is false. `folder` is for checkpoints."""
    dice, family, ledger.seed = Dice(seed), family or family_of(seed), seed
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*small beside the spread of the data")
            _check(dice, family, ledger, comm, folder)
    except Exception as error:
        error.add_note(f"seed {seed} on {comm.size} rank(s): {family}\n{dice.notes}")
        raise


def _check(dice, family, ledger, comm, folder):
    if family.cell == "pixel":
        check_denoise(dice, family, comm, ledger)
        return
    problem = Problem(dice, family, comm)
    call = dice.pick("call", *["minimize"] * 4, *["given steps"] * 2, "chosen steps")
    if call == "minimize":
        check_minimize(problem, ledger)
    else:
        check_flow(problem, ledger, folder, is_chosen=call == "chosen steps")
