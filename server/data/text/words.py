"""Finds the words of a text in any script, and gives each one spelling.

A word is a run of letters and digits with their marks, so an Indic vowel sign does not end one.
Chinese, Japanese, Thai and the other scripts that are written without spaces have no words that a
rule could find, so a run of such characters is given as a list of them.
"""

import re
import unicodedata

import regex

Word = str | list[str]  # the list is a run of an unspaced script, one item a character

# Line_Break=SA is Unicode's class for the scripts of South-East Asia that need a dictionary.
UNSPACED_SCRIPTS = "Han Hiragana Katakana Bopomofo Yi Javanese Balinese Buginese Tangut Nushu"
UNSPACED = r"[[\p{{L}}\p{{Nl}}]&&[\p{{Line_Break=SA}}{}]]".format(
    "".join(rf"\p{{Script_Extensions={script}}}" for script in UNSPACED_SCRIPTS.split())
)
LETTER = rf"[[\p{{L}}\p{{N}}]--[{UNSPACED}--\p{{Script_Extensions=Latin}}]]"

ASCII_WORD = re.compile(r"[A-Za-z0-9]+")
WORD_OR_RUN = regex.compile(
    rf"({LETTER}[{LETTER}\p{{M}}]*+)|((?:[{UNSPACED}--{LETTER}]\p{{M}}*+)++)", regex.V1
)
CHARACTER = regex.compile(r"\P{M}\p{M}*")
# Soft hyphens, joiners and direction marks lie inside words. A zero-width space lies between two.
INVISIBLE = regex.compile(r"[\p{Default_Ignorable_Code_Point}--\u200b]+", regex.V1)
SEPARATOR = regex.compile(r"[^\p{L}\p{N}\p{M}]+")

IDENTIFIER = regex.compile(r"[\p{L}\p{N}\p{M}_]+")
# In snake_case, in camelCase, and after an acronym: HTTP|Server, but not UR|Ls.
BETWEEN_PARTS = regex.compile(
    r"_+|(?<=\P{Lu})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}(?!s(?!\p{Ll}))\p{Ll})"
)

# The marks that writers often leave out: those on Latin and Greek letters, the dots of Russian ё,
# and the vowel points of Hebrew and Arabic. In other scripts a mark makes another word.
ACCENTS = regex.compile(
    r"(?<=[\p{Latin}\p{Greek}])\p{Mn}+|(?<=[еЕ])\u0308|[\p{Hebrew}&&\p{Mn}]|[\u064b-\u0652\u0670]",
    regex.V1,
)
# Latin letters that Unicode does not take apart into a plain letter and a mark.
PLAIN_LETTERS = str.maketrans(
    dict(zip("øØłŁđĐðÐħĦı", "oOlLdDdDhHi", strict=True))
    | {"æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "þ": "th", "Þ": "TH", "ß": "ss"}
)


def find_words(text: str, lowercase: bool, fold_accents: bool) -> list[Word]:
    """The runs of letters and digits, normalised."""
    if text.isascii():
        return ASCII_WORD.findall(text.lower() if lowercase else text)
    # Signs go first, or normalising would spell "™" as letters and join them to the word before.
    plain = normalised(SEPARATOR.sub(" ", INVISIBLE.sub("", text)), lowercase, fold_accents)
    return [word or CHARACTER.findall(run) for word, run in WORD_OR_RUN.findall(plain)]


def identifiers(code: str) -> list[list[str]]:
    """Each name in source code, as its parts. A number, such as 1_000 or 0xFF, is one part."""
    return [
        [name.replace("_", "")] if name[0].isdigit() else [*filter(None, BETWEEN_PARTS.split(name))]
        for name in IDENTIFIER.findall(code)
    ]


def normalised(text: str, lowercase: bool, fold_accents: bool) -> str:
    """In Unicode's form NFKC without invisible characters, and folded as asked."""
    if text.isascii():
        return text.lower() if lowercase else text
    text = unicodedata.normalize("NFKC", INVISIBLE.sub("", text))
    if lowercase:
        # Folding leaves the dot of the Turkish capital İ as a mark on an i that has one.
        text = unicodedata.normalize("NFKC", text.casefold()).replace("i\u0307", "i")
    if fold_accents:
        bare = ACCENTS.sub("", unicodedata.normalize("NFD", text))
        text = unicodedata.normalize("NFC", bare.translate(PLAIN_LETTERS))
    return text
