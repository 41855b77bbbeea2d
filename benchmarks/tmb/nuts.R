# One chain of Stan's NUTS on the TMB model, with the Hessian at the mode as a dense mass matrix.
# Usage: Rscript nuts.R FOLDER CHAIN DRAWS
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "model.R"))
setwd(arguments[1])
chain <- as.integer(arguments[2])
draws <- as.integer(arguments[3])
warmup <- 150

model <- tmb_model(jsonlite::fromJSON("problem.json"))
found <- readRDS("mode.rds")
root <- chol(found$curvature)
size <- nrow(root)

whitened <- function(z) {
  x <- found$mode + backsolve(root, z)
  c(-model$fn(x), -backsolve(root, drop(model$gr(x)), transpose = TRUE))
}

set.seed(chain)
suppressMessages(library(rstan))
fit <- suppressWarnings(sampling(
  readRDS("nuts.rds"), list(n = size),
  chains = 1, seed = chain, warmup = warmup, iter = warmup + draws, refresh = 0,
  init = list(list(z = rnorm(size))), control = list(metric = "unit_e", max_treedepth = 7)
))
statistics <- get_sampler_params(fit, inc_warmup = FALSE)[[1]]
x <- found$mode + backsolve(root, t(as.matrix(fit, pars = "z")))
writeBin(as.vector(x), sprintf("chain%d.bin", chain))
jsonlite::write_json(auto_unbox = TRUE, path = sprintf("chain%d.json", chain), list(
  seconds = sum(get_elapsed_time(fit)), divergences = sum(statistics[, "divergent__"]),
  steps = mean(statistics[, "n_leapfrog__"])
))
