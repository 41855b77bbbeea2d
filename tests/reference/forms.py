"""A small simulated stock, its advice by a plain calculation, and the forms that users save."""

import re

import numpy as np
import openpyxl
import pandas as pd
from scipy.optimize import brentq

import sbt_bayes

CURVE = {"curve": "BH", "a": 0.02, "b": 4e-5, "sd": 0, "kind": "equilibrium"}
RULE = {"Fmsy_multiplier": 0.7, "SBtarget": 9e4, "SBlimit": 5000, "SBban": 500}
TITLES = {
    "naa": ["numbers at age", "Stock numbers (millions)", "年齢別資源尾数", "naa"],
    "faa": ["fishing mortality at age", "F at age", "年齢別漁獲係数", "harvest"],
    "M": ["M at age", "Natural mortality", "M"],
    "waa": ["weight at age for biomass calculation", "weight at age", "stock.wt"],
    "waa_catch": ["weight at age for catch calculation", "Catch weights (g)", "waa.catch"],
    "maa": ["maturity at age", "Table 3. Proportion mature", "年齢別成熟率"],
    "caa": ["catch at age", "catch.n", "年齢別漁獲尾数"],
}
LOWESTOFT = {
    "caa": (2, "cn", "canum"),
    "waa_catch": (3, "cw", "weca"),
    "waa": (4, "sw", "west"),
    "M": (5, "nm", "natmor"),
    "maa": (6, "mo", "matprop"),
}


def simulate(seed, first_age=1, plus_group=True):
    """Tables of five ages and twelve years, with Pope's catch."""
    random, years = np.random.default_rng(seed), np.arange(2001, 2013)
    F = np.outer([0.2, 0.6, 1, 1, 0.9], random.uniform(0.3, 0.7, 12))
    M = np.outer([0.4, 0.3, 0.25, 0.25, 0.25], np.ones(12))
    numbers = np.outer([400, 250, 140, 70, 60], np.ones(12))
    for year in range(1, 12):
        recruits = 400 * random.lognormal(0, 0.2)
        numbers[:, year] = step(numbers[:, year - 1], (F + M)[:, year - 1], plus_group, recruits)
    waa = np.outer([90, 210, 350, 520, 700], random.uniform(0.9, 1.1, 12))
    tables = {"naa": numbers, "faa": F, "M": M, "waa": waa, "waa_catch": 1.1 * waa}
    tables["maa"] = np.outer([0, 0.3, 0.8, 1, 1], np.ones(12))
    tables["caa"] = numbers * np.exp(-M / 2) * (1 - np.exp(-F))
    return {name: pd.DataFrame(t, np.arange(5) + first_age, years) for name, t in tables.items()}


def step(numbers, Z, plus_group=True, recruits=0.0):
    left = numbers * np.exp(-Z)
    return np.array([recruits, *left[:-2], left[-2] + plus_group * left[-1]])


def curve(ssb):
    return CURVE["a"] * ssb / (1 + CURVE["b"] * ssb)


def ssb_of(tables, pf=0, pm=0):
    alive = tables["naa"] * np.exp(-pf * tables["faa"] - pm * tables["M"])
    return (alive * tables["waa"] * tables["maa"]).sum()


def project(tables, plus_group=True, pf=0, pm=0, recruit=None, catch=None):
    """Recruits, SSB and catch in four years: one at today's F, then at 0.8 Fmsy or ``catch``."""
    F, M, waa, maa, waa_catch = (
        tables[name].iloc[:, -3:].mean(axis=1).to_numpy()
        for name in ("faa", "M", "waa", "maa", "waa_catch")
    )
    last, lag = tables["naa"].columns[-1], tables["naa"].index[0]
    Z = (tables["faa"] + tables["M"])[last].to_numpy()
    alive, ssb = step(tables["naa"][last].to_numpy(), Z, plus_group), dict(ssb_of(tables, pf, pm))

    def fished(x, year):
        ssb[year] = (alive * waa * maa * np.exp(-pf * x * F - pm * M)).sum()
        expected = curve(ssb[year - lag])
        alive[0] = recruit(year, expected) if recruit else expected
        return (alive * waa_catch * np.exp(-M / 2) * (1 - np.exp(-x * F))).sum()

    rows = []
    for year in range(last + 1, last + 5):
        x = 1 if year == last + 1 else 0.8 * RULE["Fmsy_multiplier"]
        if catch and year > last + 1:
            x = brentq(lambda x, year=year: fished(x, year) - catch, 0, 3, xtol=1e-13)
        caught = fished(x, year)
        rows.append((alive[0], ssb[year], caught))
        alive = step(alive, x * F + M, plus_group)
    return np.array(rows)


def forecast(path, refpoints=None, recruitment=None, **ahead):
    """The program's recruits, SSB and catch as ``project`` gives them, and its whole result."""
    config = {"refpoints": CURVE | (refpoints or {}), "recruitment": recruitment or {}}
    config["forecast"] = RULE | {"years": 4, "runs": 2, "betas": []} | ahead
    result = sbt_bayes.forecast(path, config=config)
    return result["forecast"][["recruits_mean", "ssb_mean", "catch_mean"]].to_numpy(), result


def save(tables, folder):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    return folder


def rows_of(table, random):
    """A table's cells, either way round and with its ages spelt in one of the usual ways."""
    ages = [random.choice(["{}", "age{}", "Age {}", "{}歳"]).format(a) for a in table.index]
    ages[-1] = random.choice([ages[-1], ages[-1] + "+", "+gp"])
    table, corner = table.set_axis(ages), random.choice(["", "age"])
    if random.random() < 0.5:
        table, corner = table.T[:: random.choice([1, -1])], random.choice(["", "Year", "年"])
    return [[corner, *table.columns], *([name, *row] for name, row in table.iterrows())]


def write(path, sheets, random):
    """Rows by the name of their sheet, as a workbook or as text."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return
    mark = random.choice([",", ";", "\t"])
    text = "".join(mark.join(map(str, row)) + "\n" for rows in sheets.values() for row in rows)
    text = re.sub(r"\.(?=\d)", ",", text) if mark == ";" else text
    path.write_text(text, encoding=random.choice(["utf-8", "utf-8-sig", "utf-16"]))


def write_lowestoft(folder, name, table, random):
    kind, *stems = LOWESTOFT[name]
    rows = table.T.to_numpy()
    code = 2 if (rows == rows[0]).all() else 1
    head = [[1, kind], table.columns[[0, -1]], table.index[[0, -1]], [code]]
    mark = random.choice([" ", "\t", "  ", ",", ", "])
    lines = [mark.join(map(str, row)) for row in (*head, *(rows if code == 1 else rows[:1]))]
    stem = random.choice([*stems, stems[0].upper(), f"cod{kind}"])
    text = "\n".join(["Simulated stock, 2013", *lines])
    (folder / f"{stem}{random.choice(['.dat', '.txt', '.DAT'])}").write_text(text)
