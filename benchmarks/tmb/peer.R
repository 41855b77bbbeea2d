# Compiles the TMB peer, or times it. Usage: Rscript peer.R FOLDER compile|gradient|mode
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
seconds <- function(work) system.time(work)[["elapsed"]]

if (arguments[2] == "compile") {
  result <- list(seconds = seconds(compile("sbt.cpp", flags = "-O2")))
} else {
  given <- jsonlite::fromJSON("problem.json")
  data <- given$data
  data$precision <- as(Matrix::sparseMatrix(
    j = data$precision_columns, p = data$precision_starts, x = data$precision_values,
    index1 = FALSE
  ), "TsparseMatrix")
  dyn.load(dynlib("sbt"))
  model <- MakeADFun(data, given$start, DLL = "sbt", silent = TRUE)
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
    hessian <- seconds(optimHess(found$par, model$fn, model$gr))
    result <- list(
      mode_seconds = mode, hessian_seconds = hessian, log_density = -found$objective,
      largest_gradient = max(abs(model$gr(found$par)))
    )
  }
}
jsonlite::write_json(result, "result.json", digits = I(17), auto_unbox = TRUE)
