"""Every registered kernel goes through the harness, so a new one cannot skip it."""

import pytest

import dppcore as dpp
from dppcore.testing import check_family

NOT_HERMITIAN = {"aztec-diamond", "carries", "descents", "extended-sine"}
CLOSED_ON_TORI_ONLY = {"bessel"}  # it decays too slowly for a torus to cover a window


@pytest.mark.slow
@pytest.mark.parametrize("name", dpp.kernel_names())
def test_the_kernel_passes_over_its_parameters(name):
    reports = check_family(name, examples=2, draws=400)
    made = {check for report in reports for check in report.passed}
    assert made >= {"count", "intensity", "repulsion", "seeding", "pickling"}
    if name not in NOT_HERMITIAN:
        assert "eigenvalues (" in reports.covered
        assert "modes_reproduce_kernel" in made or name in CLOSED_ON_TORI_ONLY
