"""A fixed share of the random problems, in families that between them have every feature."""

import pytest
from meshes import WORLD

from random_problems.families import Family
from random_problems.ledger import FalseClaim, Ledger
from random_problems.trial import check_seed
from tvflow_fenicsx._terms.certificate import Certificate

PLAIN = Family("interval", 1)
IN_PARALLEL = [
    Family("triangle", 2, "distorted", "DG", mass="consistent"),
    Family("triangle", 2, "distorted", "DG", subject="data terms"),
    Family("pixel", 2),
]
IN_SERIAL = [
    PLAIN,
    Family("interval", 2, "curved", components=2, mass="consistent", assembles=True),
    Family("triangle", 3, "distorted", "CR", norm=1, coefficient="matrix", diffusion=True),
    Family("quadrilateral", 3, "distorted", mass="consistent", coefficient="scalar field", diffusion=True),
    Family("tetrahedron", 3, "curved", mass="consistent"),
    Family("hexahedron", 3, "sheared", "DG"),
    Family("triangle", 2, "distorted", "DG", mass="consistent", subject="whole error"),
    Family("interval", 1, subject="whole error"),
    Family("interval", 1, subject="operator"),
    Family("pixel", 2, subject="data terms"),
    Family("pixel", 1, subject="operator"),
]


def _name(family):
    return "-".join(str(value) for value in vars(family).values() if value)


def _check(family, count, folder):
    ledger = Ledger()
    for seed in range(count):
        check_seed(seed, ledger, WORLD, folder, family)
    assert ledger.undecided.total() <= 0.1 * ledger.checked.total() > 0


@pytest.mark.parallel
@pytest.mark.parametrize("family", IN_PARALLEL, ids=_name)
def test_bounds_hold_on_any_number_of_ranks(family, shared_path):
    _check(family, 25 if WORLD.size == 1 else 5, shared_path)


@pytest.mark.parametrize("family", IN_SERIAL, ids=_name)
def test_bounds_hold(family, tmp_path):
    _check(family, 15, tmp_path)


@pytest.mark.parametrize("family", [PLAIN, Family("pixel", 2)], ids=_name)
def test_a_bound_that_is_a_third_too_small_is_caught(family, monkeypatch, tmp_path):
    honest = Certificate.sharp_distance.fget
    monkeypatch.setattr(Certificate, "sharp_distance", property(lambda found: honest(found) / 1.5))
    with pytest.raises(FalseClaim, match=r"error_bound is .* but the true error is"):
        _check(family, 40, tmp_path)
