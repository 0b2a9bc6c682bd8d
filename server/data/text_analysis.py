"""Cuts text into words, the same way in stored metadata and in a request.

A word is a run of letters and digits with their marks, so an Indic vowel sign does not end one.
Words are normalised (NFKC) and case-folded. Chinese, Japanese, Thai and the other scripts that are
written without spaces have no words that a rule could find, so there each character is a token,
and a run of them in a request matches where the same run stands in the text.
"""

import re
import unicodedata
from collections.abc import Iterator

import regex

# Line_Break=SA is Unicode's class for the scripts of South-East Asia that need a dictionary.
UNSPACED_SCRIPTS = "Han Hiragana Katakana Bopomofo Yi Javanese Balinese Buginese Tangut Nushu"
UNSPACED = r"[[\p{{L}}\p{{Nl}}]&&[\p{{Line_Break=SA}}{}]]".format(
    "".join(rf"\p{{Script_Extensions={script}}}" for script in UNSPACED_SCRIPTS.split())
)
LETTER = rf"[[\p{{L}}\p{{N}}]--[{UNSPACED}--\p{{Script_Extensions=Latin}}]]"

ASCII_WORD = re.compile(r"[a-z0-9]+")
WORD_OR_RUN = regex.compile(
    rf"({LETTER}[{LETTER}\p{{M}}]*+)|((?:[{UNSPACED}--{LETTER}]\p{{M}}*+)++)", regex.V1
)
CHARACTER = regex.compile(r"\P{M}\p{M}*")
# Soft hyphens, joiners and direction marks lie inside words. A zero-width space lies between two.
INVISIBLE = regex.compile(r"[\p{Default_Ignorable_Code_Point}--\u200b]+", regex.V1)
SEPARATOR = regex.compile(r"[^\p{L}\p{N}\p{M}]+")


def words(text: str) -> Iterator[list[str]]:
    """Each word as its tokens: one, or for a run of an unspaced script one a character."""
    if text.isascii():
        return ([word] for word in ASCII_WORD.findall(text.lower()))
    found = WORD_OR_RUN.findall(_folded(text))
    return ([word] if word else CHARACTER.findall(run) for word, run in found)


def tokens(text: str) -> list[str]:
    """The tokens of all its words, in order."""
    if text.isascii():
        return ASCII_WORD.findall(text.lower())
    return [token for word in words(text) for token in word]


def spaced(tokens: list[str]) -> str:
    """Each token between spaces: ' to be '.

    So a word or a phrase is in a text exactly when this form of it is in this form of the text.
    """
    return f" {' '.join(tokens)} "


def _folded(text: str) -> str:
    # Signs go first, or normalising would spell "™" as letters and join them to the word before.
    plain = unicodedata.normalize("NFKC", SEPARATOR.sub(" ", INVISIBLE.sub("", text)))
    # Folding leaves the dot of the Turkish capital İ as a mark on an i that has one.
    return unicodedata.normalize("NFKC", plain.casefold()).replace("i\u0307", "i")
