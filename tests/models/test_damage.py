import pytest

from tests.calls import assert_known_answer, known_answers


@pytest.mark.parametrize("case", known_answers("damage"))
def test_known_answers(case):
    assert_known_answer(case)
