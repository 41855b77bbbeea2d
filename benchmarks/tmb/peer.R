# Compiles the TMB peer, or times it. Usage: Rscript peer.R FOLDER compile|gradient|mode
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(dirname(sub("--file=", "", grep("^--file=", commandArgs(), value = TRUE))), "model.R"))
setwd(arguments[1])

if (arguments[2] == "compile") {
  result <- list(seconds = seconds(compile("sbt.cpp", flags = "-O2")))
  # Stan's headers must be told that conda-forge has the newer TBB.
  writeLines("CPPFLAGS += -DTBB_INTERFACE_NEW", "Makevars.tbb")
  Sys.setenv(R_MAKEVARS_USER = normalizePath("Makevars.tbb"))
  # Stan's NUTS, on whatever density the R function `whitened` gives.
  saveRDS(file = "nuts.rds", rstan::stan_model(
    model_code = "functions { real callback(vector z); } data { int n; }
                  parameters { vector[n] z; } model { target += callback(z); }",
    allow_undefined = TRUE, includes = sprintf('\n#include "%s"\n', normalizePath("callback.hpp"))
  ))
} else {
  given <- jsonlite::fromJSON("problem.json")
  model <- tmb_model(given)
  if (arguments[2] == "gradient") {
    points <- lapply(seq_len(nrow(given$points)), function(i) given$points[i, ])
    result <- list(
      log_density = sapply(points, function(x) -model$fn(x)),
      gradient = t(sapply(points, function(x) -model$gr(x))),
      seconds = replicate(5, seconds(for (i in 1:40) model$gr(points[[1 + i %% 2]])) / 40)
    )
  } else {
    # nlminb, then the Hessian as sdreport takes it.
    limits <- list(eval.max = 10000, iter.max = 10000)
    mode <- seconds(found <- nlminb(model$par, model$fn, model$gr, control = limits))
    hessian <- seconds(curvature <- optimHess(found$par, model$fn, model$gr))
    saveRDS(list(mode = found$par, curvature = curvature), "mode.rds", compress = FALSE)
    result <- list(
      mode_seconds = mode, hessian_seconds = hessian, log_density = -found$objective,
      largest_gradient = max(abs(model$gr(found$par)))
    )
  }
}
jsonlite::write_json(result, "result.json", digits = I(17), auto_unbox = TRUE)
