"""Columns that have no role, and yet change what a row's amount means: its order, and its currency."""

import re

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import as_days
from distill.abtest.reading.cells.numbers import CURRENCY, CURRENCY_CODES, is_yes_or_no
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column, Roles

_ORDER = re.compile(
    r"(order|transaction|txn|invoice|purchase|receipt|booking|basket|cart|checkout|payment)"
    r"(id|no|nr|number|ref|reference|key|uuid)?"
)
_NAMES_A_CURRENCY = re.compile(r"currenc|^ccy|^curr?$|währung|waehrung|devise|moneda|moeda|valuta")
_MONEY = names.word_set(
    "revenue amount price value total subtotal sales spend spent gmv profit margin cost income paid aov "
    "arpu ltv refund"
)
_CONVERTED = names.word_set("converted normalized normalised base reporting")
_CONVERTED |= {*CURRENCY_CODES.split("|")}
_UNLIKE = 3.0  # a ratio of two currencies' typical amounts that shows that they are money
_FEW_ORDERS = 3
_NEARLY_ALL = 0.9
_COINCIDENCE = 1e-3


def names_an_order(title: str) -> bool:
    return bool(_ORDER.fullmatch(names.folded(title)))


def names_money(title: str) -> bool:
    return not _MONEY.isdisjoint(names.words(title))


def repeated_order(amount: Column, roles: Roles, options: ReadOptions) -> Roles:
    """The role `order`, if a column groups the rows into orders whose lines all repeat one amount.

    A product's rows repeat its price too, but belong to many users. A subscription's lie on many days.
    """
    if options.as_is or options.copies == "keep" or not amount.is_numeric:
        return {}
    if is_yes_or_no(amount.numbers):
        return {}
    owners = {role: roles[role].text for role in ("unit", "arm") if role in roles}
    days = {role: as_days(roles[role].cells) for role in ("batch", "time") if role in roles}
    lines = pl.DataFrame(owners | days | {"amount": amount.numbers})
    named_unit = [c for role, c in roles.items() if role == "unit" and names_an_order(c.title)]
    for column in [*named_unit, *amount.profile.unused(roles)]:
        may_be_an_id = column.is_whole or not column.is_numeric
        if column is amount or column in amount.profile.ids or not may_be_an_id:
            continue
        is_named_so = names_an_order(column.title)
        if (is_named_so or (owners and column.is_named_like_an_id)) and _repeats(lines, column):
            return {"order": column}
    return {}


def _repeats(lines: pl.DataFrame, column: Column) -> bool:
    """Whether the lines of nearly every order are alike, as chance would not leave them."""
    lines = lines.with_columns(order=column.text).filter(pl.col("amount") != 0).drop_nulls("order")
    orders = lines.group_by("order").agg(lines=pl.len(), kinds=pl.struct(pl.all()).n_unique())
    several = orders.filter(pl.col("lines") > 1)
    alike = int((several["kinds"] == 1).sum())
    if alike < max(_FEW_ORDERS, _NEARLY_ALL * len(several)):
        return False
    amounts = lines.unique("order")["amount"]
    by_chance = float(((amounts.unique_counts() / len(amounts)) ** 2).sum())
    return by_chance**alike < _COINCIDENCE


def currency_beside(amount: Column, roles: Roles) -> Column | None:
    """An unused column of currencies, if the amount is money and its name does not say which."""
    if _CONVERTED.intersection(amount.words) or re.search(r"[$€£¥₹]", amount.title):
        return None
    if not amount.is_numeric or is_yes_or_no(amount.numbers):
        return None
    for column in amount.profile.unused(roles):
        if column.is_numeric or not _holds_currencies(column):
            continue
        if names_money(amount.title) or _differ_in_size(amount, column):
            return column
    return None


def _holds_currencies(column: Column) -> bool:
    if _NAMES_A_CURRENCY.search(names.folded(column.title)):
        return True
    codes = column.text.drop_nulls().unique().str.strip_chars()
    return bool(codes.filter(codes != "").str.contains(f"(?i)^{CURRENCY}$").all())


def _differ_in_size(amount: Column, currency: Column) -> bool:
    rows = pl.DataFrame({"size": amount.numbers.abs(), "currency": currency.text})
    usual = rows.filter(pl.col("size") > 0).drop_nulls().group_by("currency").median()["size"]
    return len(usual) > 1 and bool(max(usual) > _UNLIKE * min(usual))
