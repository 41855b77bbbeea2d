"""A plain second statement of the model, from the data files and the sources' equations.

It shares no code with the package. It holds only where harvest rates are below 0.7.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

FLEETS = ["LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia", "CPUE"]
SEASON = {"LL1": 1, "LL2": 1, "LL3": 0, "LL4": 0, "Indonesia": 0, "Australia": 0, "CPUE": 1}
AGES = np.arange(31)


def average(function, mean):
    """Over normal lengths with Annex D's SD, by the trapezoid rule."""
    z = np.linspace(-8, 8, 401)
    lengths = np.maximum(mean[..., None] + (2 + mean[..., None] / 30) * z, 1)
    return function(lengths) @ stats.norm.pdf(z) * (z[1] - z[0])


def weight(fleet, mean):
    def kg(a, b):
        return average(lambda length: a * length**b, mean)

    if fleet == "LL1":
        return kg(1.15 * 2.942e-6, 3.3438) / 1000
    if fleet in ("LL2", "Australia"):
        return kg(3.13088e-5, 2.9058) / 1000
    return np.where(mean <= 130, kg(1.5577e-5, 3.0214), kg(1.15 * 1.8241e-7, 3.9056)) / 1000


def mortality(m0, m4, m10, m30):
    power = np.log((m0 - m4) / (m0 - m10)) / np.log(3 / 9)
    young = [m0 - (m0 - m10) * ((a - 1) / 9) ** power for a in range(2, 10)]
    return np.array([m0, m0, *young, *[m10] * 15, *np.linspace(m10, m30, 6)])


class Plain:
    """The stock at one set of parameters. ``p["cells"]`` maps 'fleet year age N' to log s."""

    def __init__(self, folder, settings, p):
        self.read = lambda stem: pd.read_csv(folder / f"{stem}.csv")
        self.settings, self.p = settings, p
        growth = self.read("mean_length")
        self.first = growth.Year.min()
        self.length = growth.iloc[:, 2:].to_numpy().reshape(-1, 2, 31)
        years = range(self.first, growth.Year.max() + 1)
        self.catch = self.read("catch").set_index("Year").reindex(years, fill_value=0)
        self.M = mortality(p["m0"], p["m4"], p["m10"], p["m30"])
        self.w = {f: weight(f, self.length[:, SEASON[f]]) for f in FLEETS[:6]}
        phi = average(
            lambda x: x ** (3 * p["psi"]) / (1 + 19 ** ((150 - x) / 30)), self.length[:, 1]
        )
        self.phi = phi / phi[:, 30:] * (AGES > 0)
        self.output = self.phi if settings.spawning == "tro" else self.w["LL4"] * (AGES >= 10)
        self.curves = {fleet: {} for fleet in FLEETS}
        for label, value in p["cells"].items():
            fleet, year, _, age = label.split()
            self.curves[fleet].setdefault(int(year), {})[int(age)] = value
        self.run()

    def s(self, fleet, y):
        fleet = fleet if self.curves[fleet] else "LL1"
        blocks = self.curves[fleet]
        logs = blocks[max([min(blocks), *(b for b in blocks if b <= self.first + y)])]
        s = np.zeros(31)
        s[list(logs)] = np.exp(list(logs.values()))
        s[max(logs) + 1 :] = s[max(logs)] * (self.settings.selectivity[fleet].above == "flat")
        return s / s.sum()

    def run(self):
        p, M, count = self.p, self.M, len(self.catch)
        alive = np.exp(-np.concatenate([[0], np.cumsum(M[:-1])]))
        alive[30] /= 1 - np.exp(-M[30])
        R0, h = p["B0"] / (alive @ self.output[0]), p["steepness"]
        alpha, beta = 4 * h * R0 / (5 * h - 1), p["B0"] * (1 - h) / (5 * h - 1)
        self.N, self.H = np.zeros((count, 2, 31)), np.zeros((count, 2, 31))
        self.C, self.tau, n = {}, np.zeros(count), R0 * alive
        for y in range(count):
            n[0], S = np.exp(p["log_recruitment"][y]), n @ self.output[y]
            self.tau[y] = np.log(n[0] * (beta + S) / (alpha * S)) + p["sigma_R"] ** 2 / 2
            for season in (0, 1):
                self.N[y, season] = n
                for f in (f for f in FLEETS[:6] if SEASON[f] == season):
                    F = self.catch[f].iloc[y] / (self.w[f][y] * self.s(f, y) @ n)
                    self.H[y, season] += self.s(f, y) * F
                    self.C[f, y] = self.s(f, y) * F * n
                n = n * (1 - self.H[y, season]) * np.exp(-M / 2)
            n = np.array([0, *n[:29], n[29] + n[30]])
        self.next_numbers = n
        self.survival = (1 - self.H).prod(axis=1) * np.exp(-M)
        self.tro = (self.N[:, 0] * self.phi).sum(axis=1)

    def recruitment_prior(self):
        lags = abs(np.subtract.outer(*[np.arange(len(self.tau))] * 2))
        covariance = self.p["sigma_R"] ** 2 * float(self.p["rho"]) ** lags
        return stats.multivariate_normal(cov=covariance).logpdf(self.tau)

    def selectivity_prior(self):
        """Up to a constant."""
        total = 0
        for fleet, blocks in self.curves.items():
            if not blocks:
                continue
            selectivity, x = self.settings.selectivity[fleet], pd.DataFrame(blocks).T.to_numpy()
            if self.settings.selectivity_prior == "ar1":
                year, age = (
                    rho ** abs(np.subtract.outer(range(n), range(n))) / (1 - rho**2)
                    for rho, n in zip(
                        (selectivity.rho_year, selectivity.rho_age), x.shape, strict=True
                    )
                )
                covariance = selectivity.sigma**2 * np.kron(year, age)
                total -= x.ravel() @ np.linalg.solve(covariance, x.ravel()) / 2
            else:
                third = x[:, 3:] - 3 * x[:, 2:-1] + 3 * x[:, 1:-2] - x[:, :-3]
                total -= (third**2).sum() / (2 * selectivity.sigma_curvature**2) + (
                    x[0] ** 2
                ).sum() / 18
                total -= ((x[1:] - x[:-1]) ** 2).sum() / (2 * selectivity.sigma_change**2)
        return total

    def cpue(self):
        total = 0
        for year, index, creep in self.read("cpue").to_numpy():
            y = int(year) - self.first
            s = self.s("CPUE", y)
            if self.settings.cpue_fleet:
                s = s * (AGES >= 4) / s[5:18].mean()
            creep = creep if self.settings.creep is None else 1
            median = np.exp(self.p["log_q"]) * creep * (s @ self.N[y, 1]) ** self.p["omega"]
            total += stats.lognorm.logpdf(index, self.p["sigma_cpue"], scale=median)
        return total

    def survey_aerial(self):
        """Biomass of ages 2 to 4 in season 2, with half of age 2."""
        year, index, sd = self.read("aerial_index").to_numpy().T
        y = year.astype(int) - self.first
        seen = (self.N[y, 1] * self.w["LL2"][y])[:, 2:5] @ [0.5, 1, 1]
        sd = np.hypot(sd, self.p["sigma_survey_aerial"])
        return stats.lognorm.logpdf(
            index, sd, scale=np.exp(self.p["log_q_survey_aerial"]) * seen
        ).sum()

    def multinomial(self, size, observed, predicted, least, most):
        observed, predicted = (
            np.array([x[: least + 1].sum(), *x[least + 1 : most], x[most:].sum()]) / x.sum()
            for x in (observed, predicted)
        )
        fish = (size * observed)[observed > 0]
        return (
            gammaln(size + 1) + (fish * np.log(predicted[observed > 0]) - gammaln(fish + 1)).sum()
        )

    def age_compositions(self):
        return sum(
            self.multinomial(
                size,
                np.array(shares),
                self.C[FLEETS[int(f) - 1], int(year) - self.first],
                int(least),
                int(most),
            )
            for f, year, size, least, most, *shares in self.read("age_freq").to_numpy()
        )

    def length_compositions(self):
        total, edges = 0, np.array([-np.inf, *range(86, 179, 4), np.inf])
        for code, year, size, *shares in self.read("length_freq").to_numpy():
            fleet, y = FLEETS[int(code) - 1], int(year) - self.first
            if self.curves[fleet]:
                mean = self.length[y, SEASON[fleet]][:, None]
                key = -np.diff(stats.norm.sf(edges, mean, 2 + mean / 30))
                lengths = self.s(fleet, y) * self.N[y, SEASON[fleet]] @ key
                least = {"LL4": 10, "CPUE": 5}.get(fleet, 0)
                total += self.multinomial(size, np.array(shares), lengths, least, 24)
        return total

    def tags(self):
        T, total = np.zeros((len(self.catch) + 1, 32)), 0
        for year, a, G, at_once, returns, rate in self.read("tags").itertuples(index=False):
            y, half = year - self.first, np.exp(-self.M[a] / 2)
            middle = T[y, a] * (1 - self.H[y, 0, a]) * half
            if T[y, a]:
                expected = rate * (T[y, a] * self.H[y, 0, a] + middle * self.H[y, 1, a])
                root = np.sqrt(expected + 1e-12)
                total += stats.norm.logpdf(np.sqrt(returns), root, self.settings.sigma_tags)
            T[y + 1, a + 1] = T[y, a] * self.survival[y, a] + (G - at_once / rate) * half
        return total

    def gene_tags(self):
        t = self.read("GTs")
        return stats.binom.logpmf(
            t.Nmatch, t.Nsam, t.Nrel / self.N[t.RelYear - self.first, 0, 2]
        ).sum()

    def parent_offspring(self):
        t = self.read("POPs_v1")
        t["then"] = t.CaptureAge - (t.CaptureYear - t.Cohort)
        t = t.groupby(["Cohort", "then"], as_index=False).sum()
        y = t.Cohort - self.first
        return stats.binom.logpmf(t.NPOPs, t.Comps, 2 * self.phi[y, t.then] / self.tro[y]).sum()

    def half_siblings(self):
        total = 0
        for one, two, comparisons, pairs in self.read("HSPs").to_numpy():
            one, two = one - self.first, two - self.first
            chance = self.N[one, 0] * self.phi[one] / self.tro[one]
            for gap in range(two - one):
                chance = chance * self.survival[one + gap, np.minimum(AGES + gap, 30)]
            later = self.phi[two, np.minimum(AGES + two - one, 30)] / self.tro[two]
            total += stats.binom.logpmf(pairs, comparisons, 0.684 * 4 * chance @ later)
        return total
