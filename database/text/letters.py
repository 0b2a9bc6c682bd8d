"""Which characters make words in any script, and the one spelling that each word is given."""

import unicodedata

import regex

# Line_Break=SA is Unicode's class for the scripts of South-East Asia that need a dictionary.
UNSPACED_SCRIPTS = "Han Hiragana Katakana Bopomofo Yi Javanese Balinese Buginese Tangut Nushu"
UNSPACED = r"[[\p{{L}}\p{{Nl}}]&&[\p{{Line_Break=SA}}{}]]".format(
    "".join(rf"\p{{Script_Extensions={script}}}" for script in UNSPACED_SCRIPTS.split())
)
# A letter or a digit of a script that puts spaces between words.
LETTER = rf"[[\p{{L}}\p{{N}}]--[{UNSPACED}--\p{{Script_Extensions=Latin}}]]"
CHARACTER = regex.compile(r"\P{M}\p{M}*")
# Soft hyphens, joiners and direction marks lie inside words. A zero-width space lies between two.
INVISIBLE = r"[\p{Default_Ignorable_Code_Point}--\u200b]"

# Makes ASCII letters small and turns every other byte but a digit into a space.
ASCII_TERMS = bytes(c if bytes([c]).isalnum() else 32 for c in range(256)).lower()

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


def case_folded(text: str) -> str:
    """In Unicode's form NFKC, and without case."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    # Folding leaves the dot of the Turkish capital İ as a mark on an i that has one.
    return unicodedata.normalize("NFKC", folded).replace("i\u0307", "i")


def without_accents(text: str) -> str:
    """`Łódź` becomes `Lodz`."""
    bare = ACCENTS.sub("", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", bare.translate(PLAIN_LETTERS))


def spaced(tokens: list[str]) -> str:
    """Each token between spaces: ' to be '.

    So a word or a phrase is in a text exactly when this form of it is in this form of the text.
    """
    return f" {' '.join(tokens)} "
