"""Finding the material that a borehole log's description of a layer names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from gprnet.support.text import fold_name, without_accents, word_set

# Other words for the materials of the shipped sites. A word that the site uses is never replaced.
_SYNONYMS = {
    word: name
    for name, words in {
        "peat": "pt acrotelm catotelm sphagnum torf tourbe turba torba veen torv turve",
        "asphalt": "ac hma asphaltic bitumen bituminous tarmac macadam binder wearing asfalto",
        "concrete": "pcc beton hormigon",
        "sand": "sable arena zand",
        "clay": "ton argile arcilla klei",
        "ice": "eis glace hielo",
        "snow": "schnee neige nieve",
        "bedrock": "rock fels",
        "base": "subbase",
        "permafrost": "frozen",
        "unsaturated": "dry damp moist",
        "saturated": "wet",
    }.items()
    for word in words.split()
}
# Some languages join a kind of peat into one word, as in "Seggentorf".
_COMPOUND = re.compile(r".*(?=(torf|veen|torv|turve)$)")
# The first of these in a description is its main constituent, and later ones are minor.
_CONSTITUENTS = word_set(
    "peat clay silt sand gravel cobble boulder loam till marl gyttja mud topsoil fill chalk rock "
    "bedrock ice snow water asphalt concrete"
)
_MINOR_PART = re.compile(
    r"\b(with|without|no|not|non|some|traces?|occasional|rare|containing|at|near|towards|on"
    r"|under|below|above|mit|avec|con|base of|(pocket|lense|band|layer|fragment)s of)\b[^,;.()]*"
    r"|\w+[ -](rich|stained|free|like)\b"
)
# These rows of a log do not say what the ground is made of.
_UNLOGGED = re.compile(
    r"\W*|n/?a|nr|nan|none"
    r"|(no|not|zero|poor) (core |sample )?(recover|sample|log|core|return|data)\w*\b.*"
    r"|((assumed )?(zone of )?(core|sample) los[st]|azcl|lost|loss|missing|unknown|void|cavity"
    r"|kernverlust|refus\w*|obstruction|eoh|end of|base of (bore)?hole|total depth)\b.*"
    r"|wood|timber|roots?"
)
_AS_ABOVE = re.compile(r'(as above|same|ditto|do\b|idem|becom|continue|\.\.\.|["\u201d\u3003]$).*')


def is_as_above(description: str) -> bool:
    """Return whether a description only continues that of the layer above."""
    return bool(_AS_ABOVE.fullmatch(fold_name(description)))


def count_materials(descriptions: Iterable[str], materials: tuple[str, ...]) -> int:
    """Return how many descriptions name one of the site's `materials`."""
    return sum(main_material(text, materials) in materials for text in descriptions)


@lru_cache(maxsize=1 << 12)
def main_material(description: str, materials: tuple[str, ...]) -> str:
    """Return which of the site's `materials` a layer is, or else a short name for it.

    The result is "" for a stretch that was not logged.

    >>> texts = "Peat, fibrous", "Soft peaty CLAY with pockets of peat", "No recovery"
    >>> [main_material(text, ("peat", "mineral_soil")) for text in texts]
    ['peat', 'clay', '']
    """
    text = fold_name(description)
    if exact := [name for name in materials if fold_name(name) == text]:
        return exact[0]
    if _UNLOGGED.fullmatch(text):
        return ""
    names = {name: _singular_words(name) for name in materials}
    known = {word for words in names.values() for word in words}

    def words_of(clause: str) -> list[str]:
        """Return a clause's words, with the site's words in place of their synonyms."""
        words = (w if w in known else _COMPOUND.sub("", w) for w in _singular_words(clause))
        return [w if w in known else _SYNONYMS.get(w, w) for w in words]

    clauses = [*map(words_of, re.split(r"[,;.:()/&]| (?:and|over) ", _MINOR_PART.sub("", text)))]
    everywhere = {word for clause in clauses for word in clause}
    # Engineers write the main constituent in capitals.
    capitals = [] if description.isupper() else re.findall(r"\b[A-Z]{3,}\b", description)
    main = [w for w in words_of(" ".join(capitals)) if w in _CONSTITUENTS & everywhere]
    constituent = ""
    for clause in (main[:1], *clauses):
        matches = [
            (clause.index(words[-1]), -len(words), name)
            for name, words in names.items()
            if words and words[-1] in clause and {*words} <= everywhere
            if not (constituent and words[-1] in _CONSTITUENTS)
        ]
        if matches:
            return min(matches)[-1]
        constituent = constituent or next((word for word in clause if word in _CONSTITUENTS), "")
    return constituent or " ".join(next(filter(None, clauses), [text]))


def _singular_words(text: str) -> list[str]:
    """Return a text's words without accents or plural endings, and "sub-base" as one word."""
    text = re.sub(r"\b(sub|top|bed)[ -](?=base|grade|soil|rock)", r"\1", fold_name(text))
    words = re.findall(r"\d+|[^\W\d]+", without_accents(text))
    return [
        word[:-1] if word.endswith("s") and word[:-1] in _CONSTITUENTS else word for word in words
    ]
