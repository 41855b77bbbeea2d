# The two-part GAM by mgcv. Arguments: the folder that cpue_mgcv.py wrote.
suppressMessages(library(mgcv))
folder <- commandArgs(TRUE)[1]
cells <- read.csv(file.path(folder, "cells.csv"))
grid <- read.csv(file.path(folder, "grid.csv"))
terms <- readLines(file.path(folder, "terms.txt"))
grid$log_hooks <- mean(cells$log_hooks)

seconds <- system.time({
  presence <- bam(as.formula(paste("I(cpue > 0) ~", terms[1])), binomial, cells, discrete = TRUE)
  positive <- bam(as.formula(paste("log(cpue) ~", terms[2])), gaussian, cells[cells$cpue > 0, ],
                  discrete = TRUE)
})
density <- predict(presence, grid, type = "response", discrete = FALSE) *
  exp(predict(positive, grid, discrete = FALSE))
sums <- tapply(density * cos(grid$latitude * pi / 180), grid$year, sum)
write.csv(data.frame(year = names(sums), index = sums / mean(sums)),
          file.path(folder, "index.csv"), row.names = FALSE)
cat(seconds[["elapsed"]], seconds[["user.self"]] + seconds[["sys.self"]],
    length(coef(presence)), length(coef(positive)), sum(presence$edf), sum(positive$edf),
    as.character(packageVersion("mgcv")))
