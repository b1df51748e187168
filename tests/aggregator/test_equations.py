"""The table in docs/method.md that leads from the paper's equations to the code."""

import ast
import re
from pathlib import Path
from string import ascii_lowercase

import pytest

DOCS = Path(__file__).parents[2] / "docs"
ROW = re.compile(r"^\| (\(\d.*?) \|.*\| \[`([\w.]+)`\]\((.*)\) \|$", re.MULTILINE)
ROWS = ROW.findall((DOCS / "method.md").read_text())
IN_THE_PAPER = (
    "(1a)–(1j) (2a)–(2d) (3) (4) (5) (6a)–(6i) (7a)–(7d) (8a)–(8d) (9a)–(9x) (10a)–(10f) "
    "(11a)–(11d)"
)


def cited(text):
    """Such as {"3", "7a", "7b", "7c"} for "(3), (7a)–(7c)"."""
    found = set(re.findall(r"\((\d+[a-z]?)\)", text))
    for number, first, last in re.findall(r"\((\d+)([a-z])\)–\(\1([a-z])\)", text):
        found |= {number + letter for letter in ascii_lowercase if first <= letter <= last}
    return found


def test_the_table_has_each_of_the_papers_equations_and_no_other():
    listed = cited(" ".join(equations for equations, *_ in ROWS))
    assert listed == cited(IN_THE_PAPER)
    assert len(listed) == 68


@pytest.mark.parametrize(("equations", "name", "path"), ROWS, ids=[r[0] for r in ROWS])
def test_the_function_exists_and_cites_its_equations(equations, name, path):
    node = ast.parse((DOCS / path).read_text())
    for part in name.split("."):
        node = {getattr(each, "name", None): each for each in node.body}[part]
    assert cited(equations) <= cited(ast.get_docstring(node) or "")
