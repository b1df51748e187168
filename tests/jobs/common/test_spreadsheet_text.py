import re

from hypothesis import given
from hypothesis import strategies as st

from jobs.common.spreadsheet_text import protect, unprotect


@given(st.text("'\"=+-@\t\r\n;a1", max_size=7))
def test_protected_text_is_no_formula_and_comes_back_unchanged(text):
    for cell in re.split("[;\n]", protect(text)):
        assert not cell.lstrip('"').startswith(tuple("=+-@\t\r"))
    assert unprotect(protect(text)) == text


def test_a_formula_after_a_semicolon_is_disarmed_too():
    assert protect("car;=1+1") == "car;'=1+1"


def test_ordinary_text_is_left_alone():
    texts = ["a=b", "'t Hart", "a;b", ""]
    assert [protect(text) for text in texts] == texts
