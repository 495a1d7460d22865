"""Values that a procedure holds in less usual ways count towards its fingerprint."""

import pytest

from hakesim.mse.fingerprint import fingerprint


@pytest.mark.parametrize(
    "source",
    [
        "__cap = 1.5\ndef rule(seen): return __cap",
        "class Tonnes(float): pass\ncap = Tonnes(1.5)\ndef rule(seen): return cap",
        "from pydantic import BaseModel\nclass Options(BaseModel):\n cap: float = 1.5\n"
        "def rule(seen): return Options().cap",
    ],
)
def test_an_edited_value_is_noticed(source):
    def digest(text):
        exec(text, names := {"__name__": "__main__"})
        return fingerprint(names["rule"])

    assert digest(source) == digest("\n" + source) != digest(source.replace("1.5", "2.5"))
