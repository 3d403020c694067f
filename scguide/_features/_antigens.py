"""Read the name of an antibody, and look its antigen up in the table that ships with the package."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

_GREEK = {"ALPHA": "A", "BETA": "B", "GAMMA": "G", "DELTA": "D", "EPSILON": "E", "ZETA": "Z"}
_LETTERS = str.maketrans(dict(zip("αβγδεζκλ", [*_GREEK, "KAPPA", "LAMBDA"], strict=True)))
_SPELT = re.compile("|".join(_GREEK))

_METAL = "(?:Y|PD|IN|LA|CE|PR|ND|SM|EU|GD|TB|DY|HO|ER|TM|YB|LU|PT|BI)"
_MASS = r"(?:89|1[0-79]\d|209)"
#: Words that say how an antibody was made or sold. Cadmium tags are known only as "111Cd" or "Cd111Di": CD111 exists.
_PACKAGING = re.compile(
    r"(?:AF|OPAL|ALEXA)\d{3}|ANTI|HUMAN|MOUSE|RAT|(?:HU|MS|RT)+|ADT|CITE|CITESEQ|PROT|PROTEIN|ABSEQ|PABO|RECOMBINANT|ANTIBODY|PURIFIED"
    rf"|{_MASS}(?:{_METAL}|CD)(?:DI)?|{_METAL}{_MASS}(?:DI|DD)?|CD{_MASS}D[ID]|[ACGT]{{8,}}|A[HM][SM]\d{{4}}|[ABCD][01]\d{{3}}"
)
#: The same, for what is not one word.
_PRODUCT = re.compile(
    r"TOTAL[\W_]?SEQ(?:[\W_]?[ABCD](?![A-Z]))?\d*|^ANTI(?=CD\d)|^X(?=\d)|^AB[\W_]|(?<!TCR)[\W_]AB$"
    rf"|^(?:{_METAL}[\W_]{_MASS}|{_MASS}[\W_]{_METAL})(?:DI)?(?![A-Z0-9])"
)
#: After an antigen's name, these make it another molecule or a modified one.
_ANOTHER = re.compile(r"R[ABG]?\d?|L|RECEPTOR|LIGAND|AS\d|V\d\d?")
#: These name an antigen only on their own: "Keratin 81" and "ER-TR7" are others.
_ALONE = {"KERATIN", "CYTOKERATIN", "CAVEOLIN", "ARGINASE", "IDO", "H2", "ER", "PR"}
_WAVELENGTH = re.compile(r"[4-7]\d\d")
_MODIFIED = re.compile(r"PHOSPHO?|CLEAVED|P[STY]\d{2,4}")


@dataclass(frozen=True)
class Antigen:
    """A row of the table."""

    name: str
    synonyms: tuple[str, ...]
    human: tuple[str, ...]
    mouse: tuple[str, ...]
    #: Why it has no gene, if that is by choice.
    note: str


@dataclass(frozen=True)
class Antibody:
    """What a name says."""

    antigen: Antigen | None
    #: The name without packaging, letter case or punctuation.
    spelling: str
    #: What follows the antigen, such as a clone or a running number.
    variant: str = ""


def _words(name: str) -> list[str]:
    latin = _SPELT.sub(lambda match: _GREEK[match[0]], name.lower().translate(_LETTERS).upper())
    return re.findall(r"[A-Z0-9]+", _PRODUCT.sub(" ", latin))


def _joined(words: list[str]) -> str:
    """Drop the separators but those between digits, since CD4-1 is not CD41."""
    return re.sub(r"(?<=\d) (?=\d)", ".", " ".join(words)).replace(" ", "")


def spelling(name: str) -> str:
    """Return the form in which the names of antigens are compared."""
    return _joined(_words(name))


@cache
def antigens() -> tuple[Antigen, ...]:
    """Return the table."""
    lines = files(__package__).joinpath("antigens.tsv").read_text("utf-8").splitlines()
    rows = [["" if cell == "-" else cell for cell in line.split("\t")] for line in lines if not line.startswith("#")]
    return tuple(
        Antigen(name, tuple(filter(None, synonyms.split(";"))), tuple(human.split()), tuple(mouse.split()), note)
        for name, synonyms, human, mouse, note in rows[1:]
    )


@cache
def _by_spelling() -> dict[str, Antigen]:
    by_gene: dict[str, Antigen] = {}
    for antigen in antigens():
        if len(antigen.human or antigen.mouse) == 1:
            by_gene.setdefault(spelling((antigen.human or antigen.mouse)[0]), antigen)
    return by_gene | {spelling(name): antigen for antigen in antigens() for name in (antigen.name, *antigen.synonyms)}


@cache
def antigen_genes() -> dict[str, frozenset[str]]:
    """Return the genes of the table by species."""
    genes: dict[str, set[str]] = defaultdict(set)
    for antigen in antigens():
        genes["human"].update(antigen.human)
        genes["mouse"].update(antigen.mouse)
    return {species: frozenset(symbols) for species, symbols in genes.items()}


def _bare(text: str) -> list[str]:
    return [word for word in _words(text) if not _PACKAGING.fullmatch(word)]


def _leading_antigen(words: list[str]) -> tuple[Antigen, str] | None:
    """Find the longest start of `words` that names an antigen, and return what is left too."""
    for length in range(len(words), 0, -1):
        if antigen := _by_spelling().get(_joined(words[:length])):
            rest = words[length:]
            is_another = rest and (
                _ANOTHER.fullmatch(rest[0])
                or (_joined(words[:length]) in _ALONE and not _WAVELENGTH.fullmatch(rest[0]))
            )
            return None if is_another else (antigen, _joined(rest))
    return None


@lru_cache(1 << 14)
def read_antibody(name: str) -> Antibody:
    """Find the antigen in a name, whatever vendor, species, tag, clone or barcode it mentions too."""
    words = _bare(name)
    if not any(_MODIFIED.fullmatch(word) for word in words):
        commented, bracketed = re.split(r"\s[-\u2013]\s", name)[0], re.split(r"[()\[\]|:]", name)[1:]
        for part in (words, *map(_bare, (commented, *bracketed))):
            if found := _leading_antigen(part):
                return Antibody(found[0], _joined(words), found[1])
    return Antibody(None, _joined(words) or name)


def is_antigen(name: str) -> bool:
    """Tell whether a name is that of an antigen and no more, as "CD4" is and "CD4 T" is not."""
    return spelling(name) in _by_spelling()


def target(antibody: Antibody) -> str:
    """Name what an antibody binds, alike for all that bind the same."""
    if antibody.antigen is None:
        return antibody.spelling
    # Antibodies sold as "CD8" bind the alpha chain.
    return "CD8a" if antibody.antigen.name == "CD8" else antibody.antigen.name
