# One plug-in map by gstat's universal kriging: Rscript map_gstat.R SAMPLES GRID VARIANCE LENGTH NOISE_VARIANCE
suppressMessages(library(gstat))
arguments <- commandArgs(TRUE)
samples <- read.csv(arguments[1])
grid <- read.csv(arguments[2])
values <- as.numeric(arguments[3:5])
model <- vgm(values[1], "Exp", values[2], Err = values[3])
seconds <- system.time(map <- krige(z ~ x + y, ~ x + y, samples, grid, model, debug.level = 0))[["elapsed"]]
write.csv(data.frame(mean = map$var1.pred, sd = sqrt(map$var1.var)), "gstat.csv", row.names = FALSE)
cat("seconds", seconds, "\n")
