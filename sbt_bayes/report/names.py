"""Words for the names that result files use. A name that is not known here is a user's own."""

import re

import pandas as pd

_MODEL = {
    "R0": "Unfished recruits (R0)",
    "B0": "Unfished spawning output (B0)",
    "TROmsy": "Spawning output at MSY",
    "SSBmsy": "Spawning output at MSY",
    "largest_harvest": "Largest harvest rate",
    "steepness": "Steepness",
    "m4_share": "Place of M at age 4 between ages 0 and 10",
    "psi": "Power of length in reproductive output (psi)",
    "omega": "Power of abundance in CPUE (omega)",
    "sigma_R": "SD of log recruitment",
    "sigma_cpue": "SD of log CPUE",
    "log_q": "Log catchability, CPUE",
    "log_q_aerial": "Log catchability, aerial survey",
    "aerial_tau": "Process error, aerial survey",
    "tag_mixing": "Mixing of tags",
    "depletion": "Depletion",
    "spawning_output": "Spawning output",
    "recruitment": "Recruitment",
    "log_recruitment": "Log recruitment",
    "log_selectivity": "Log selectivity",
    "recruitment penalty": "Recruitment penalty",
    "selectivity penalty": "Selectivity penalty",
    "catch": "Catch",
    "cpue": "CPUE",
    "aerial": "Aerial survey",
    "aerial_digitised": "Aerial survey, digitised",
    "age_compositions": "Age compositions",
    "length_compositions": "Length compositions",
    "tags": "Conventional tags",
    "tag_recaptures": "Conventional tags",
    "gene_tags": "Gene tags",
    "parent_offspring": "Parent-offspring pairs",
    "half_siblings": "Half-sibling pairs",
}
_PROJECTION = {
    "mean_catch": "Mean catch (t)",
    "mean_tac": "Mean TAC until the goal's year (t)",
    "final_depletion": "Final depletion",
    "min_depletion": "Lowest depletion",
    "aav": "Average annual variation of catch",
    "tac_variation": "Mean change of TAC at a decision",
    "spawning_potential_growth": "Spawning potential, last year / first",
    "share_of_years_potential_lower": "Share of years with spawning potential below the first",
    "current_surplus_production": "Surplus production in the first year (t)",
    "drops_to_zero": "Drops of the catch to zero",
    "shortfall": "Catch not supplied (t)",
    "years_short": "Years with catch not supplied",
    "target_in_year": "Chance of the target in the goal's year",
    "target_by_year": "Chance of the target by the goal's year",
    "below_limit": "Chance of falling below the limit",
    "rise_then_cut": "Chance of a rise, then a cut",
    "cut_after_two_rises": "Chance of a cut after two rises",
    "catch_capped": "Chance of catch not supplied",
}
_TAC = {
    "tac": "New TAC",
    "current_tac": "TAC in force",
    "eta": "Recent TRO / rebuilt level, less 1 (eta)",
    "rebuilt_weight": "Weight of the rebuilt state",
    "cpue_mean": "Recent mean CPUE",
    "cpue_ratio": "CPUE's response",
    "cpue_gain": "CPUE's gain",
    "cpue_term": "CPUE's term",
    "cpue_scale": "Scale of the CPUE series",
    "close_kin_gain": "Close kin's gain",
    "close_kin_term": "Close kin's term",
    "required_slope": "Required trend of TRO",
    "tro_slope": "Trend of TRO",
    "tro_recent": "Recent TRO",
    "tro_reference": "Reference TRO",
    "tro_rebuilt": "Rebuilt TRO",
    "gene_tag_mean": "Mean of 2-year-olds from gene tags",
    "gene_tag_multiplier": "Gene tags' multiplier",
    "change": "Change",
    "change_before_limits": "Change before the limits",
    "change_from_cpue": "Change from CPUE",
    "change_from_close_kin": "Change from close kin",
    "change_from_gene_tags": "Change from gene tags",
    "change_from_limits": "Change from the limits",
    "refit_gradient": "Largest gradient of the adult model",
}
_FRA = {
    "SPR_at_Fcurrent": "SPR at current F",
    "percent_SPR_at_Fcurrent": "%SPR at current F",
    "YPR_at_Fcurrent": "Yield per recruit at current F",
    "generation_time": "Generation time",
    "mean_recruits": "Mean recruits",
    "sd_marginal": "Marginal SD",
    "two_step": "two-step",
    "F01": "F0.1",
}
_OF_A_CURVE = {
    "HS": "hockey stick",
    "BH": "Beverton-Holt",
    "RI": "Ricker",
    "L1": "least absolute deviations",
    "L2": "least squares",
    "none": "no autocorrelation",
    "two_step": "two-step autocorrelation",
    "simultaneous": "simultaneous autocorrelation",
}
_HEADINGS = {
    "scenario": "Trial",
    "kind": "Data",
    "mc_error": "Monte Carlo error",
    "defined": "Replicates",
    "mcallister_ianelli": "McAllister-Ianelli",
    "mase": "MASE",
    "sd": "SD",
    "se": "SE",
    "ar": "Autocorrelation",
    "loglik": "Log likelihood",
    "max_rhat": "Largest R-hat",
    "min_ess_bulk": "Least bulk ESS",
    "min_ess_tail": "Least tail ESS",
    "waa": "Stock weight",
    "waa_catch": "Catch weight",
    "maa": "Share mature",
    "rtmp": "RTMP",
}
_WORDS = _MODEL | _PROJECTION | _TAC | _FRA
# In a template, each {} takes the words for a group of the pattern.
_PATTERNS = {
    r"parameters\.(\w+)": "{}",
    r"m(\d+)": "M at age {}",
    r"log_q_survey_(.+)": "Log catchability, survey {}",
    r"sigma_survey_(.+)": "Process error, survey {}",
    r"survey_(.+)": "Survey {}",
    r"theta_(.+)": "Dirichlet weight, {}",
    r"(Fit to|Hindcast of) (\w+)": "{} {}",
    r"mean_catch_(\d+)": "Mean catch in the first {} years (t)",
    r"depletion_(\d+)": "Depletion in {}",
    r"non_spawning_ratio_(\d+)": "Non-spawning biomass / unfished in {}",
    r"spawning_potential_ratio_(\d+)": "Spawning potential / unfished in {}",
    r"spawning_(\d+)_over_(\d+)": "Spawning output, {} / {}",
    r"spawning_growth_(\d+)": "Spawning output after {} years / first",
    r"d_p(\d+)": "Yearly change of catch, {}th percentile",
    r"(\w+)_pairs_fitted": "{} fitted",
    r"(\w+)_pairs_set_aside": "{} set aside",
    r"(\w+)_multiplier": "Multiplier for {}",
    r"(\w+)_proxy": "{} (proxy)",
    r"SB_(\d+)pct_(MSY|SB0)": "SSB at {}% of {}",
    r"F_(\d+)pct": "F at {}% of MSY",
    r"(F|catch)_(\d+)pct_SB0": "{} at {}% of SB0",
    r"F(\d+)spr": "F{}%SPR",
}
# Other columns hold users' own names, such as those of procedures.
_NAMING_COLUMNS = ("quantity", "statistic", "parameter", "term", "kind", "component", "check", "ar")


def words(name: str) -> str:
    """A quantity, a statistic or a kind of data, as a reader would call it."""
    if name in _WORDS:
        return _WORDS[name]
    for pattern, template in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return template.format(*map(words, found.groups()))
    return name


def in_prose(text: str) -> str:
    """A sentence, with words for a sampler's parameters and for a fit of stock and recruitment."""

    def spelt(name: re.Match[str]) -> str:
        phrase = words(name[0])
        return phrase[0].lower() + phrase[1:]

    def fitted(codes: re.Match[str]) -> str:
        return ", ".join(_OF_A_CURVE.get(code, code) for code in codes.groups())

    text = re.sub(r"\b(\w+), (L[12]), ar (none|two_step|simultaneous)\b", fitted, text)
    return re.sub(r"(?<= )(log_(selectivity|recruitment|q\w*)|m4_share)(?= )", spelt, text)


def in_terms_of(output: str, text: str) -> str:
    """A text about another stock, whose spawning output is called ``output``, such as SSB."""
    if not output:
        return text
    text = text.replace("TRO_TROmsy", "SSB_SSBmsy").replace("TROmsy", "SSBmsy")
    text = text.replace("Spawning output", output[0].upper() + output[1:])
    return text.replace("spawning output", output)


def as_text(table: pd.DataFrame, output: str) -> str:
    """A table for the terminal, with its headings :func:`in_terms_of` ``output``."""
    return str(table.rename(columns=lambda name: in_terms_of(output, name)).to_string(index=False))


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    """A result's table, with words for its headings and for the names in its cells."""
    named = {x: table[x].astype(str).map(words) for x in _NAMING_COLUMNS if x in table}
    named |= {"finding": table["finding"].map(in_prose)} if "finding" in table else {}
    return table.assign(**named).rename(columns=lambda name: _heading(str(name)))


def _heading(name: str) -> str:
    if found := re.fullmatch(r"p(\d\d)", name):
        return f"{found[1]}th percentile"
    text = _HEADINGS.get(name) or words(name).replace("_", " ")
    # A lone letter is a symbol, and keeps its case.
    return text if len(text) < 2 else text[0].upper() + text[1:]
