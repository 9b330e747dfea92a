"""Words that hint at what a column or a cell is. They order the guesses, and never make one sure."""

import re

import polars as pl

from distill.abtest.reading import names

_ARM = r"arm|varia|treat|trt|gro?up|cond|version|bucket|assign|cell|offer|test|creative|design"
_ARM += r"|experiment|promo|campaign|theme|layout|banner|template|dose|dosage"
_ARM_VALUES = r"(?i)control|treat|varia|baseline|original|placebo|^(test|old|new|[abc]|v\d)$"
_OUTCOME = r"conver|click|success|outcome|result|purchas|order|revenue|sale|sign|ret[ae]|respon"
_OUTCOME += r"|goal|metric|improv|yield|score|decision|^opened|^yes$"
_SURE_OUTCOME = (
    r"conver|click|success|outcome|result|purchas|revenue|signup|retention|retained|respon(se|ded)$"
)
# What a unit is or was, and so neither what it was shown nor what it did.
_TRAITS = names.word_set(
    "age sex gender year browser device os pre before baseline country region city latitude longitude "
    "block site location language platform weekday host past previous prior"
)
# What else tells users apart. These may name an arm too, so they only speak against a further factor.
_AUDIENCES = names.word_set(
    "segment channel source medium referrer plan tier market locale state cohort audience user customer "
    "visitor member tenure store app geo"
)
# What a test varies.
_FACTORS = names.word_set(
    "factor headline title heading subject subjectline copy caption slogan image img picture photo hero "
    "thumbnail video icon logo badge button cta color colour font layout banner theme template design "
    "offer creative tone framing treatment variant variation arm"
)
_VERSIONS = r"(?i)^(control|treatment|baseline|original|variant.?\w?|old|v\d)$"
_YES = "yes y true ja j oui si sí sim tak ano igen evet da да так kyllä ναι はい 是 예"
NOT = "no|non|not|didnot|never|nicht|keine?|un"
_GOOD = r"succe|surviv|conver|purchas|bought|click|pass|good|accept|admit|w[oi]n|paid|cured|alive"
_BAD = r"no$|non|not$|never|didn|nicht|kein|un(?=succ|conv|paid)|fail|los[st]|miss|die|dea[dt]"
_BAD += r"|bounce|churn|reject|poor|bad"


def names_an_arm(title: str) -> bool:
    return bool(re.search(_ARM, names.folded(title)))


def names_an_outcome(title: str) -> bool:
    return bool(re.search(_OUTCOME, names.folded(title))) and not is_negative(title)


def says_outcome(title: str) -> bool:
    """Stricter than `names_an_outcome`: a "credit score" or a "birth order" may be a trait."""
    is_sure = any(re.match(_SURE_OUTCOME, word) for word in names.words(title))
    return is_sure and not is_negative(title)


def names_a_trait(title: str) -> bool:
    return not _TRAITS.isdisjoint(names.words(title))


def names_an_audience(title: str) -> bool:
    return names_a_trait(title) or not _AUDIENCES.isdisjoint(names.words(title))


def names_a_factor(title: str) -> bool:
    return not _FACTORS.isdisjoint(names.words(title))


def are_versions(values: pl.Series) -> bool:
    """Stricter than `look_like_arms`: "new" users and a grade "A" are none."""
    distinct = values.unique()
    return bool(distinct.str.contains(_VERSIONS).any()) and "young" not in distinct


def look_like_arms(values: pl.Series) -> bool:
    return bool(values.unique().str.contains(_ARM_VALUES).any())


def is_negative(text: str) -> bool:
    """Whether it says that something failed, or did not happen."""
    return any(re.match(_BAD, word) for word in names.words(text))


def is_positive(text: str) -> bool:
    words = [word for word in names.words(text) if not word.isdigit()]
    is_yes = len(words) == 1 and words[0] in _YES.split()
    return is_yes or (any(re.match(_GOOD, word) for word in words) and not is_negative(text))


def success_among(values: pl.Series) -> str:
    """Of a few texts, one that says yes, or else the rarest that does not say no."""
    by_rarity = values.drop_nulls().rename("text").value_counts().sort("count", "text")["text"]
    return min(by_rarity, key=lambda text: (not is_positive(text), is_negative(text)))
