"""The checks that every built-in DER block passes, for the tests of your own."""

from vppmodels.case_studies.common.block_checks import check_der, check_step_length

__all__ = ["check_der", "check_step_length"]
