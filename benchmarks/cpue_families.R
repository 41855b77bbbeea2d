# One family's index by mgcv. Arguments: the folder that cpue_families.py wrote, the family, and
# the terms. It prints the seconds that the fit took, and mgcv's version.
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
sets <- read.csv(file.path(given[1], "sets.csv"), stringsAsFactors = TRUE)
grid <- read.csv(file.path(given[1], "grid.csv"))
grid$hooks <- 1000
grid$vessel <- sets$vessel[1]

fit <- function(response, family, data, offset = "") {
  gam(as.formula(paste(response, "~", given[3], offset)), family, data, method = "REML",
      knots = list(month = c(0.5, 12.5)))
}
expected <- function(model) predict(model, grid, type = "response", exclude = "s(vessel)")
caught <- sets[sets$cpue > 0, ]

seconds <- system.time(models <- switch(given[2],
  "lognormal" = list(fit("log(cpue + 0.2)", gaussian, sets)),
  "tweedie" = list(fit("cpue", tw(), sets)),
  "negative-binomial" = list(fit("sbt", nb(), sets, "+ offset(log(hooks / 1000))")),
  "delta-gamma" = list(fit("cpue", Gamma("log"), caught), fit("I(cpue > 0)", binomial, sets)),
  "delta-lognormal" = list(fit("log(cpue)", gaussian, caught), fit("I(cpue > 0)", binomial, sets))
))
density <- expected(models[[1]])
if (grepl("lognormal", given[2])) density <- exp(density + models[[1]]$sig2 / 2)
if (given[2] == "lognormal") density <- density - 0.2
if (length(models) == 2) density <- density * expected(models[[2]])
sums <- tapply(density * cos(grid$latitude * pi / 180), grid$year, sum)
write.csv(data.frame(year = names(sums), index = sums / mean(sums)),
          file.path(given[1], "index.csv"), row.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]], as.character(packageVersion("mgcv")))
