"""The harness that tells a plugin's author whether a kernel or a drawer is right.

It needs the extra `test`. `dppcore.testing.strategies` has hypothesis strategies to reuse.
"""

from dppcore.testing.families import check_family
from dppcore.testing.harness import check_kernel, parametrize_with_checks
from dppcore.testing.report import CheckError, Report

__all__ = ["CheckError", "Report", "check_family", "check_kernel", "parametrize_with_checks"]
