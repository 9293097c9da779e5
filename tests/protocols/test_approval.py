from datetime import UTC, datetime

import pytest

from node.protocols import approval_status, read_approval
from tests.protocols.objects import approval, assertion, defined, received

APPROVED, DISAPPROVED, DEPRECATED = "128603", "128623", "128610"
NOT_IN_PREGNANCY, FOR_THE_TRIAL, REIMBURSED = "128617", "128604", "128613"


@pytest.mark.parametrize(
    ("assertions", "status"),
    [
        ([assertion(APPROVED)], "approved"),
        ([assertion(APPROVED, until="20250102")], "approved"),
        ([assertion(APPROVED, until="20241231")], "expired"),
        ([assertion(APPROVED, until="20250101003000+0100")], "expired"),
        ([assertion(DISAPPROVED)], "disapproved"),
        ([assertion(DEPRECATED, at="20240601"), assertion(APPROVED)], "disapproved"),
        ([assertion(APPROVED, at="20240601"), assertion(DISAPPROVED)], "approved"),
        ([assertion(APPROVED), assertion(DISAPPROVED)], "disapproved"),
        ([assertion(APPROVED), assertion(NOT_IN_PREGNANCY, at="20240601")], "approved"),
        ([assertion(FOR_THE_TRIAL)], "approved"),
        ([assertion(REIMBURSED)], None),
    ],
)
def test_the_newest_assertion_in_force_decides(assertions, status):
    read = read_approval(received(approval([defined()], *assertions)))
    assert approval_status(read.assertions, datetime(2025, 1, 1, tzinfo=UTC)) == status


def test_a_faulty_assertion_is_named_and_the_others_count():
    faulty = assertion(DISAPPROVED)
    del faulty.AssertionCodeSequence
    read = read_approval(approval([defined()], faulty, assertion(APPROVED)))
    assert [each.code.value for each in read.assertions] == [APPROVED]
    assert [fault.attribute for fault in read.faults] == ["ApprovalSequence[1].AssertionCodeSequence"]
