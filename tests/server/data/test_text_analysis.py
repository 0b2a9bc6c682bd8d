"""What counts as a word, in any script."""

import pytest

from orthoplex.server.data.text_analysis import tokens, words


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Errno 13: can't open_file", "errno 13 can t open file"),
        ("Errno 13: can't open_file é", "errno 13 can t open file é"),
        ("नमस्ते दुनिया।", "नमस्ते दुनिया"),
        ("தமிழ் மொழி", "தமிழ் மொழி"),
        ("مَرْحَبًا بِكُمْ", "مَرْحَبًا بِكُمْ"),
        ("STRAßE ΟΔΟΣ οδος İSTANBUL", "strasse οδοσ οδοσ istanbul"),
        ("cafe\u0301 ﬁne ＡＢＣ１", "café fine abc1"),
        ("co\u00adop می\u200cروم one\u200btwo", "coop میروم one two"),
        ("Orthoplex™ 😀 x", "orthoplex x"),
        ("mʼa", "mʼa"),
        ("한국어 문장", "한국어 문장"),
        ("用Python写数据库。", "用 python 写 数 据 库"),
        ("ﾃﾞｰﾀです", "デ ー タ で す"),
        ("ที่นี่ ๑๒", "ที่ นี่ ๑๒"),
        ("\u0301 ...", ""),
    ],
)
def test_tokens(text, expected):
    assert tokens(text) == expected.split()


def test_a_run_of_an_unspaced_script_is_one_word_of_many_tokens():
    assert list(words("向量，数据库 db")) == [["向", "量"], ["数", "据", "库"], ["db"]]
