import pytest

from tests.manual.reader import blocks


@pytest.mark.parametrize("star", ["1G"], indirect=True)
def test_the_examples_print_what_they_promise(shell, star):
    pieces = [f"sending piece {piece}" for piece in range(3)]
    assert [shell.python(code).output() for code in blocks("docs/python.md", "python")] == [
        ["admitted at 200000000"],
        [f"{piece} at 250000000" for piece in pieces],
        pieces,
        pieces,
    ]
