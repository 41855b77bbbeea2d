# The TMB model of a problem that against_tmb.py wrote.
suppressMessages(library(TMB))
seconds <- function(work) system.time(work)[["elapsed"]]

tmb_model <- function(given) {
  data <- given$data
  data$precision <- as(Matrix::sparseMatrix(
    j = data$precision_columns, p = data$precision_starts, x = data$precision_values,
    index1 = FALSE
  ), "TsparseMatrix")
  dyn.load(dynlib("sbt"))
  MakeADFun(data, given$start, DLL = "sbt", silent = TRUE)
}
