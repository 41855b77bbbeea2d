"""An example of each public function, which the API's page shows and ``run_examples.py`` runs.

They run in order, in a folder made by ``sbt-bayes init .`` that has a fit in ``results/condition``.
"""

import pandas as pd

import cpue
import sbt_bayes
import sbt_bayes.procedures

# %% init
study = sbt_bayes.init("my-study")

# %% check
account = sbt_bayes.check("data", model="2026")
print(account.faults)

# %% run
sbt_bayes.run(study, steps=["recruitment"])

# %% demo
quick = {"method": "normal", "sampler": {"draws": 20}}
sbt_bayes.demo(config={"condition": quick, "project": {"replicates": 20}})

# %% standardise_cpue
result = sbt_bayes.standardise_cpue("logbooks.csv", config="study.toml")
print(result.index.tail())

# %% simulate
tables = sbt_bayes.simulate(model="2026", seed=2)
print(tables["truth"].tail())

# %% condition
fit = sbt_bayes.condition("data", config="study.toml", last_year=2022, mode_only=True)
print(fit["status/depletion"].sel(year=2023).median())

# %% load_fit
fit = sbt_bayes.load_fit("results/condition")

# %% build_model
model = sbt_bayes.build_model("data", config="study.toml")
print(model.free_RVs)

# %% grid
axes = [{"setting": "parameters.sigma_R", "values": [0.4, 0.6]}]
config = {"grid": {"method": "mode", "axes": axes, "draws": 10}}
pooled = sbt_bayes.grid("data", model="2026", config=config, workers=1)

# %% sensitivities
tables = sbt_bayes.sensitivities("data", only="cpueom75", config="study.toml", workers=1)
print(tables["runs"])

# %% compare
tables = sbt_bayes.compare({"mode": fit, "grid": pooled})

# %% diagnose
config = {"diagnose": {"peels": 1, "jitters": 0, "profile_points": 0}}
print(sbt_bayes.diagnose(fit, config=config, workers=1)["verdicts"])

# %% stock_at_age
print(sbt_bayes.stock_at_age(fit, draws=[0])["numbers"].sel(year=2025, age=4))

# %% to_arviz
for_arviz = sbt_bayes.to_arviz(fit, "cpue")

# %% replay
scalars = {"R0": 1e7, "steepness": 0.7, "psi": 1.75, "sigma_R": 0.6, "m10": 0.1, "m30": 0.4}
rows = [(name, None, None, None, value) for name, value in scalars.items()]
rows += [("recruitment_deviation", None, year, None, 0) for year in range(1961, 2027)]
for fleet in ("LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia"):
    rows += [("log_selectivity", fleet, 1965, age, 0) for age in range(3, 8)]
columns = ["parameter", "fleet", "year", "age", "value"]
pd.DataFrame(rows, columns=columns).to_csv("mode.csv", index=False)
print(sbt_bayes.replay("data", "mode.csv")["depletion"].sel(year=2025))

# %% project
future = sbt_bayes.project(fit, procedure=["zero", "constant"], replicates=20, workers=1)

# %% tune
tuned = sbt_bayes.tune(fit, procedure="constant", replicates=20, workers=1)
print(tuned["reached"], tuned["value"])

# %% metarule
print(sbt_bayes.metarule(future, "data", procedure="constant"))

# %% designs
thinner = {"monitoring": {"half": {"sources": {"gene_tags": {"share": 0.5}}}}}
config = {"designs": thinner, "project": {"procedure": "cape-town", "replicates": 10}}
print(sbt_bayes.designs(fit, config=config, workers=1)["designs"])

# %% review
found = sbt_bayes.review(future, "data", "results/condition", procedure="constant", replicates=20)
print(found.attrs["then"], found.attrs["now"])

# %% fixed_case
print(sbt_bayes.fixed_case().agrees.all())

# %% tac
advice = sbt_bayes.tac("data", year=2026, current_tac=21_000, rescale_cpue=True)
print(advice["tac"])

# %% recruitment
print(sbt_bayes.recruitment("stock", curve="HS", bootstrap=10)["fits"])

# %% refpoints
print(sbt_bayes.refpoints("stock", curve="HS", runs=100)["refpoints"])

# %% forecast
print(sbt_bayes.forecast("stock", config="study.toml", beta=0.8).summary["ABC"])

# %% write_report
page = sbt_bayes.write_report(["results/condition"], out="review")

# %% log_slope
print(sbt_bayes.procedures.log_slope([1.0, 1.1, 1.2], [2023, 2024, 2025]))


# %% cape_town_rule
decisions = []


def gentler(data: sbt_bayes.procedures.Monitoring) -> sbt_bayes.procedures.Advice:
    decisions.append(data)
    return sbt_bayes.procedures.cape_town_rule(data, max_change=1500)


sbt_bayes.project(fit, procedure=gentler, replicates=1)
data = decisions[0]

# %% cape_town_settings
settings = sbt_bayes.procedures.cape_town_settings(data, w1_cpue=0.5)

# %% cape_town_signals
signals = sbt_bayes.procedures.cape_town_signals(data, settings)

# %% close_kin_tro
print(sbt_bayes.procedures.close_kin_tro(data, settings).tail())

# %% cpue_term
print(sbt_bayes.procedures.cpue_term(signals, settings))

# %% close_kin_term
print(sbt_bayes.procedures.close_kin_term(signals, settings))

# %% gene_tag_multiplier
print(sbt_bayes.procedures.gene_tag_multiplier(signals, settings))

# %% allowed_change
print(sbt_bayes.procedures.allowed_change(5000, data.current_tac, signals, settings))

# %% simulate_logbooks
abundance = pd.Series([1.0, 0.9, 1.1, 1.2, 1.0], index=range(2021, 2026))
sets = cpue.simulate_logbooks(abundance, seed=1)

# %% standardise
print(cpue.standardise(sets).index)

# %% bridge
tables = sbt_bayes.bridge("data", "data", config="study.toml", old_last_year=2024)
print(tables["steps"])

# %% reweight
tables = sbt_bayes.reweight("data", config="study.toml", method="francis")
print(tables["weights"])

# %% figures
drawn = sbt_bayes.figures(tables, format="pdf", out="results/figures")
drawn["reweighting"].savefig("weights.svg")

# %% export
stock = sbt_bayes.export("results/condition", out="results/export")
print(stock["numbers"].sel(statistic="median", year=2020))

# %% summarise
print(sbt_bayes.summarise("results/condition"))
