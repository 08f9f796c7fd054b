"""The usual drugs of an anaesthetic: their names and usual doses, and which one a text names.

The ranges are ours. They are wide, as they serve only to catch a slip of ten or a thousand.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from apenmon.core.messages import InputError


class Usual(NamedTuple):
    """The lowest and highest dose that is not queried, in a unit that is per kg."""

    lowest: float
    highest: float
    unit: str


class Substance(NamedTuple):
    spellings: str
    """A regular expression for one word, in lower case and without accents."""
    bolus: Usual | None = None
    rate: Usual | None = None


_MG, _UG, _MG_H, _UG_H, _UG_MIN = "mg/kg", "µg/kg", "mg/kg/h", "µg/kg/h", "µg/kg/min"
_OPIOIDS = {
    "remifentanil": Substance(
        "remi|rftn|remifent(an[iy]l[oe]?)?|ultiva", Usual(0.1, 4, _UG), Usual(0.015, 1, _UG_MIN)
    ),
    "fentanyl": Substance(
        "fent|fenta|fentan[iy]l[oe]?|ftn|sublimaze|fentanest",
        Usual(0.1, 12, _UG),
        Usual(0.2, 15, _UG_H),
    ),
    "sufentanil": Substance(
        "sufent?|sufenta|su[fl]+entan[iy]l[oe]?|sftn", Usual(0.02, 2, _UG), Usual(0.05, 3, _UG_H)
    ),
    "alfentanil": Substance(
        "alfenta?|alfentan[iy]l[oe]?|rapifen", Usual(2, 150, _UG), Usual(0.1, 5, _UG_MIN)
    ),
    "morphine": Substance("mor(ph|f)in[aeu]?m?", Usual(0.001, 0.5, _MG), Usual(0.005, 0.5, _MG_H)),
    "hydromorphone": Substance(
        "h[iy]dromor(ph|f)on[ae]?|dilaudid|palladone?", Usual(0.001, 0.06, _MG)
    ),
    "oxycodone": Substance("o(x|ks)[iy][ck]odon[aei]?|oxynorm|oxygesic", Usual(0.01, 0.4, _MG)),
    "piritramide": Substance("piritramid[ae]?|dipidolor|dipi", Usual(0.01, 0.4, _MG)),
    "pethidine": Substance("peth?idin[ae]?|meperidin[ae]|demerol|dolantin", Usual(0.1, 2.5, _MG)),
    "methadone": Substance("(levo)?meth?adon[ae]?", Usual(0.02, 0.6, _MG)),
    "tramadol": Substance("tramadol|tramal", Usual(0.3, 4, _MG)),
    "diamorphine": Substance("diamor(ph|f)in[ae]?"),
    "buprenorphine": Substance("buprenor(ph|f)in[ae]?|temgesic|buprenex"),
    "nalbuphine": Substance("nalbu(ph|f)in[ae]?|nubain"),
    "opioid": Substance(
        "opioids?|opiates?|butorphanol|pentazocine?|dezocine|oliceridine|tapentadol|meptazinol|"
        "oxymorphone|hydrocodone|(dihydro)?codeine?|papaveretum|tilidine?|ketobemidone?"
    ),
}
OPIOIDS = tuple(_OPIOIDS)
FORMULARY = {
    "propofol": Substance(
        "prop|ppf|propofolo?|diprivan|disoprivan|propoven|fresofol|propolipid|recofol",
        Usual(0.1, 5, _MG),
        Usual(1, 25, _MG_H),
    ),
    **_OPIOIDS,
    "ketamine": Substance(
        "ket|(es|s)?[ck]etamin[aeu]?m?|ketalar|ketanest",
        Usual(0.05, 10, _MG),
        Usual(0.03, 6, _MG_H),
    ),
    "dexmedetomidine": Substance(
        "dex|dexmed|de(x|ks)medetomidin[ae]?|precedex|dexdor",
        Usual(0.03, 4, _UG),
        Usual(0.1, 6, _UG_H),
    ),
    "N2O": Substance("(et|fi|fe)?n2o|nitrous|lachgas|laughing|entonox|protoxyde|nitroso|meopa"),
    "midazolam": Substance(
        "midaz|midazolam|dormicum|versed|hypnovel", Usual(0.004, 0.5, _MG), Usual(0.01, 0.6, _MG_H)
    ),
    "remimazolam": Substance("remimazolam|byfavo", Usual(0.02, 0.6, _MG), Usual(0.1, 12, _MG_H)),
    "thiopental": Substance("thiopent(al|one)|tiopental|pentothal|trapanal", Usual(0.5, 10, _MG)),
    "etomidate": Substance("etomidat[eo]?|amidate|hypnomidate", Usual(0.04, 0.6, _MG)),
    "clonidine": Substance("clonidin[ae]?|catapres(an)?", Usual(0.1, 6, _UG)),
    "lidocaine": Substance(
        "lido|li(d|gn)o[ck]ain[ae]?|xylocaine?", Usual(0.1, 7, _MG), Usual(0.3, 5, _MG_H)
    ),
    "rocuronium": Substance(
        "roc|rocuroni(um|o)|esmeron|zemuron", Usual(0.04, 2, _MG), Usual(0.1, 1.2, _MG_H)
    ),
    "vecuronium": Substance("vec|vecuroni(um|o)|norcuron", Usual(0.005, 0.3, _MG)),
    "atracurium": Substance("atracuri(um|o)|tracrium", Usual(0.05, 1, _MG), Usual(0.1, 1.2, _MG_H)),
    "cisatracurium": Substance(
        "cisatracuri(um|o)|nimbex", Usual(0.01, 0.4, _MG), Usual(0.02, 0.6, _MG_H)
    ),
    "suxamethonium": Substance("sux|suxamethonium|succinylcholine?|anectine", Usual(0.2, 4, _MG)),
    "sugammadex": Substance("sugammadex|bridion", Usual(0.5, 20, _MG)),
    "neostigmine": Substance("neostigmin[ae]?|prostigmine?", Usual(0.005, 0.1, _MG)),
    "atropine": Substance("atropin[ae]?", Usual(0.002, 0.05, _MG)),
    "glycopyrrolate": Substance("glycopyrr(olate|onium)|robinul", Usual(0.001, 0.02, _MG)),
    "ephedrine": Substance("e(ph|f)edrin[ae]?", Usual(0.02, 0.7, _MG)),
    "phenylephrine": Substance(
        "phenylephrine?|fenilefrina|neosynephrine", Usual(0.2, 10, _UG), Usual(0.05, 5, _UG_MIN)
    ),
    "noradrenaline": Substance(
        "norad|noradrenalin[ae]?|norepi|norepinephrine?|levophed|arterenol",
        Usual(0.02, 1, _UG),
        Usual(0.005, 2, _UG_MIN),
    ),
    "adrenaline": Substance(
        "adrenalin[ae]?|epinephrine?|suprarenin", Usual(0.02, 25, _UG), Usual(0.005, 2, _UG_MIN)
    ),
    "dexamethasone": Substance("dexa|dexameth?ason[ae]?|fortecortin", Usual(0.02, 1, _MG)),
    "ondansetron": Substance("ondansetron|zofran", Usual(0.02, 0.3, _MG)),
}
MODELLED = ("propofol", "remifentanil")

CANCELLED = re.compile(
    r"\b(cancel+ed|cancel|void(ed)?|deleted|(entered|charted) in error|erroneous|withheld|omitted"
    r"|(not|never) (given|administered|done)|storniert|gestrichen|nicht gegeben|annul[eé]e?)\b"
)
"""Words, in lower case, which say that a dose was not given."""

# What follows one of these is named in passing.
_IN_PASSING = re.compile(
    r"\b(before|after|pre|post|prior|following|for|during|instead|via|through|no|not|without"
    r"|vor|nach|fur|statt|ohne|avant|apres|pour|sans|antes|despues)\b"
)
_DILUENTS = ("saline", "nacl", "ns", "sodium", "chloride", "dextrose", "glucose", "water")
# Beside a drug's name, these leave no doubt that the amount is of that drug.
_QUALIFIERS = re.compile(
    r"[mnuμ]?g|mcg|mi[ck]rogram\w*|ml|cc|kg|h|hr|min|per|in|of|at|by|e|i|v|iv|intravenous|bolus|dose"
    r"|rate|infusion|inf|drip|gtt|pump|perfusor|syringe|tci|target|tiva|manual|hand|push|top|up|topup"
    r"|extra|induction|maintenance|sedation|anaesthesia|anesthesia|injection|injectable|inj"
    r"|emulsion|solution|vial|amp|ampoule|lipuro|mct|lct|hcl|hydrochloride|fresenius|kabi|b|braun"
    r"|sandoz|baxter|hospira|pfizer|teva|mylan|viatris|hameln|claris|aspen|hikma|panpharma|orion"
    r"|ratiopharm|hexal|loading|load|initial|repeat|additional|second|rescue|slow|continuous"
    r"|marsh|schnider|eleveld|minto|with|mit|avec|con|plus|and|tm|" + "|".join(_DILUENTS)
)
_NOT_A_DOSE = re.compile(r"\b(wasted?|discarded|flush|prim(e|ed|ing)|purge|total|allerg\w+)\b")


def plain(text: str) -> str:
    """Put text in lower case, without accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower()


@lru_cache(maxsize=1024)
def substances_in(text: str) -> tuple[str, ...]:
    """List the keys of `FORMULARY` that a text names, in order, but for those named in passing."""
    found = map(_substance, _words(_subject(text)))
    return tuple(dict.fromkeys(filter(None, found)))


@lru_cache(maxsize=1024)
def modelled_drug(name: str) -> str | None:
    """The modelled drug that a name such as "Propofol 1 %" means. None if it means another.

    If the name leaves it in doubt whether the amount is of that drug, this raises `InputError`.
    """
    named = substances_in(name)
    drug = next((drug for drug in named if drug in MODELLED), None)
    if drug is None:
        # In "bolus for movement: propofol", nothing else is named that could have been given.
        passing = [drug for drug in map(_substance, _words(plain(name))) if drug in MODELLED]
        if passing and all(map(_QUALIFIERS.fullmatch, _words(_subject(name)))):
            raise _doubt(name, passing[0])
        return None
    # Lidocaine is often mixed in against the pain of injection, and is not what is counted.
    if named not in ((drug,), (drug, "lidocaine")):
        raise InputError(f"{name!r} names two drugs. Give each its own dose.")
    # A remark may follow in brackets, once the drug is named.
    subject = _subject(name)
    head = subject.partition("(")[0]
    words = _words(head if drug in substances_in(head) else subject)
    is_clear = all(_substance(word) or _QUALIFIERS.fullmatch(word) for word in words)
    if not is_clear or CANCELLED.search(plain(name)) or _NOT_A_DOSE.search(plain(name)):
        raise _doubt(name, drug)
    return drug


def names_no_drug(name: str) -> bool:
    """Whether a name is only a ditto or a word such as "top-up", which may mean any drug."""
    words = set(_words(plain(name))) - {"ditto", "dito", "idem", "same", "as", "above", "again"}
    return all(_QUALIFIERS.fullmatch(word) and word not in _DILUENTS for word in words)


def _doubt(name: str, drug: str | None) -> InputError:
    return InputError(
        f"{name!r} may or may not be a dose of {drug}. If it is, name the drug alone. If not, "
        f"leave {drug} out of the name."
    )


def own_part(name: str) -> str:
    """Keep the part of a name in which a strength is the drug's own, and that of the syringe."""
    text, is_named = _subject(name), False
    if re.search(r"dilu|verdunn|\d ?: ?\d", text):
        return ""
    for word in re.finditer(r"[^\W\d_]+", text):
        substance = _substance(word[0])
        is_added = word[0] in _DILUENTS or substance not in (None, *MODELLED)
        if is_named and (is_added or not (substance or _QUALIFIERS.fullmatch(word[0]))):
            # A strength may stand before its substance too, as in "propofol + 2% prilocaine".
            joint = "" if is_added else r"([+/(,&]|with|mit|avec|con|and|plus|in)\s*"
            return re.sub(rf"{joint}[\d.,]+\s*(%|\w+/ml)\s*$", "", text[: word.start()])
        is_named |= substance in MODELLED
    return text


def _subject(text: str) -> str:
    """Keep what a text is about: "lidocaine (" of "Lidocaine (before propofol)"."""
    text = plain(text).replace("_", " ").replace("[", "(")
    text = text.replace("ketofol", "ketamine propofol").replace("ketodex", "ketamine dexmed")
    # In "pre-induction propofol" and "for induction: propofol", it is the induction that passes.
    text = re.sub(rf"{_IN_PASSING.pattern}\W+(induction|intubation|incision|op)\b", " ", text)
    return _IN_PASSING.split(text)[0]


def _words(text: str) -> list[str]:
    return re.findall(r"(?:et|fi|fe)?n2o|[^\W\d_]+", text)


@lru_cache(maxsize=4096)
def _substance(word: str) -> str | None:
    return next(
        (key for key, drug in FORMULARY.items() if re.fullmatch(drug.spellings, word)), None
    )
