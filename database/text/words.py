"""Finds the words of a text by our own API's rules.

A word is a run of letters and digits with their marks. Words with signs in or on them, such as
`node.js` and `C++`, are a `Name`, and so is an emoji of several characters. Chinese, Japanese and
Thai have no words that a rule could find, and Korean joins particles to its words, so a `Run` of
such a script is kept as its characters.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import regex

from .letters import CHARACTER, INVISIBLE, LETTER, UNSPACED, case_folded, without_accents

KEYCAP, JOINER, TATWEEL = "\u20e3", "\u200d", "\u0640"
SPACED_LETTER = rf"[{LETTER}--\p{{Hangul}}]"
WORD = rf"{SPACED_LETTER}[{SPACED_LETTER}\p{{M}}--{KEYCAP}]*+"

# The signs of a name: before its first word, between two, and after its last.
BEFORE = r"(?:[@#$]|(?<!\.)\.)"
BETWEEN = r"(?:[.@&_+]|::|(?<=[0-9])[-:/](?=[0-9]))"
AFTER = rf"(?:\++|[#{KEYCAP}])"
# Every ASCII name has one of these. It begins with a set, which `re` looks for quickly.
SIGN = re.compile(r"[-.@#$&_+:/](?:(?<=[+#])|(?<![-:/])\w|(?<=[0-9].)[0-9]|(?<=::))")
# The same for many texts at once. A byte's low bits say what it is (1: anything; 2: a letter or a
# digit; 4: a digit or a colon), and its high bits what must follow it if it is to be such a sign.
BYTE_KINDS = bytes(
    (1 + 2 * c.isalnum() + 4 * (c in "0123456789:"))
    + 16 * ((c in "+#") + 2 * (c in ".@$&_") + 4 * (c in "-:/"))
    for c in map(chr, range(256))
)

PICTURE = r"[[\p{Extended_Pictographic}[\p{So}&&[\u2600-\u27bf]]]--[©®™\p{P}\p{L}]]"
TONE, TAG = r"\p{Emoji_Modifier}", r"[\U000e0020-\U000e007f]"
FLAG = r"\p{Regional_Indicator}{2}"
EMOJI = rf"{FLAG}|[#*]{KEYCAP}|{PICTURE}(?:{TONE}|{TAG}|{JOINER}{PICTURE})*+"


def _name(word: str) -> str:
    return rf"{BEFORE}?{word}(?:{BETWEEN}{word})*+{AFTER}?"


ASCII_WORD = re.compile("[a-z0-9]++")
ASCII_NAME = re.compile(_name(ASCII_WORD.pattern))
FOUND = regex.compile(
    rf"({WORD})(?!{BETWEEN}{SPACED_LETTER}|{AFTER})"
    rf"|(\p{{Hangul}}++|(?:[{UNSPACED}--{LETTER}]\p{{M}}*+)++)"
    rf"|({_name(WORD)}|{EMOJI})",
    regex.V1,
)
PART = regex.compile(rf"({WORD}|{PICTURE}|{FLAG}|^[#*]{KEYCAP})", regex.V1)
# A name that stands in a longer one, as a host does in an address.
INNER_NAME = re.compile(r"(?<![^\W_])[^\W_]++(?:(?:\.[^\W_]++)+|\++$|#)")
KOREAN = regex.compile(r"\p{Hangul}")
TONES = regex.compile(TONE)

# Emoji keep their joiners, and the flags of regions their tags.
IGNORED = regex.compile(
    rf"[{INVISIBLE}{TATWEEL}](?<!{JOINER}(?={PICTURE})|🏴{TAG}{{1,8}})", regex.V1
)
# Normalising would spell a sign such as ™ as letters, and join them to the word before.
SPELT_SIGNS = regex.compile(
    rf"[[[\p{{So}}\p{{Sc}}]&&\P{{Decomposition_Type=None}}]--{PICTURE}]", regex.V1
)
IRISH_PREFIX = re.compile(r"\b([nt])(?=[AEIOUÁÉÍÓÚ])")  # nAthair is n-athair in small letters
# The letters that Arabic and Persian writers put for one another, and their digits.
ARABIC_VARIANTS = str.maketrans("أإآٱؤئىیةۀک٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹", "ااااويييههك" + "0123456789" * 2)


class Run(NamedTuple):
    """Characters of a script whose words no rule could find."""

    characters: list[str]

    @property
    def is_korean(self) -> bool:
        """In Korean, no word goes on past the end of a run."""
        return bool(KOREAN.match(self.characters[0]))


class Name(NamedTuple):
    """Words or pictures, with the signs that make them one thing."""

    whole: str

    @property
    def parts(self) -> list[str]:
        return PART.findall(self.whole)

    @property
    def pieces(self) -> list[str]:
        """The parts and the signs in order. Skin tones go last, so that no tone finds any."""
        return [*filter(None, PART.split(TONES.sub("", self.whole))), *TONES.findall(self.whole)]


Word = str | Run | Name


def lowered(text: str, language: str | None) -> str:
    """Normalised, without invisible characters, and in small letters as the language has them."""
    if language == "turkish":
        text = unicodedata.normalize("NFC", text).replace("I", "ı")
    elif language == "irish":
        text = IRISH_PREFIX.sub(r"\1-", unicodedata.normalize("NFC", text))
    if text.isascii():
        return text.lower()
    text = case_folded(SPELT_SIGNS.sub(" ", IGNORED.sub("", text)))
    # Elsewhere I is the capital of both, so they must be one letter.
    return text if language == "turkish" else text.replace("ı", "i")


def folded(word: str) -> str:
    """Without the accents, and the variants of letters, that writers often leave out."""
    return word if word.isascii() else without_accents(word).translate(ARABIC_VARIANTS)


def find_words(text: str) -> list[Word]:
    """The text must have been `lowered`."""
    if not text.isascii():
        return [
            word or (Run(CHARACTER.findall(run)) if run else _named(name))
            for word, run, name in FOUND.findall(text)
        ]
    if not SIGN.search(text):
        return ASCII_WORD.findall(text)
    return [word if word.isalnum() else Name(word) for word in ASCII_NAME.findall(text)]


def ascii_names(texts: list[bytes]) -> Iterator[tuple[int, str]]:
    """The names that `find_words` gives, each with its text's place. It skips the other words."""
    joined = b" ".join([*texts, b""])
    kinds = np.frombuffer(joined.translate(BYTE_KINDS), np.uint8)
    signs = np.flatnonzero((kinds[:-1] // 16 & kinds[1:]) != 0)
    places = np.cumsum([len(text) + 1 for text in texts]).searchsorted(signs, "right")
    end = 0
    for place, sign in zip(places.tolist(), signs.tolist(), strict=True):
        if sign >= end:
            start, end = joined.rfind(b" ", 0, sign) + 1, joined.find(b" ", sign)
            found = ASCII_NAME.findall(joined[start:end].decode().lower())
            yield from ((place, name) for name in found if not name.isalnum())


def with_inner_names(name: str) -> list[str]:
    """`ann@example.com`, and then `example.com`."""
    return [name, *(inner for inner in INNER_NAME.findall(name) if inner != name)]


def _named(found: str) -> Word:
    return found if PART.fullmatch(found) else Name(found)
