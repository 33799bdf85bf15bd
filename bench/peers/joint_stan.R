# Samples joint.stan with NUTS. Usage: Rscript joint_stan.R FIELD RUNS MODEL.stan CACHE.rds DRAWS
# Prints gravity's mean, sd and bulk effective size, and the CPU seconds of warm-up and sampling. Compiling is not counted.
suppressMessages(library(rstan))
arguments <- commandArgs(trailingOnly = TRUE)
field <- read.csv(arguments[1])
runs <- read.csv(arguments[2])
draws <- as.integer(arguments[5])
if (!file.exists(arguments[4])) {
  # Debian's BH package leaves Boost's headers in the system's folder.
  boost <- if (dir.exists(system.file("include", "boost", package = "BH"))) NULL else "/usr/include"
  saveRDS(stan_model(arguments[3], boost_lib = boost), arguments[4])
}
model <- readRDS(arguments[4])

unit <- function(values, over) (values - min(over)) / diff(range(over))
standard <- function(values) (values - mean(runs$time)) / sd(runs$time)
z <- standard(field$time)
heights <- sort(unique(field$height))
site <- match(field$height, heights)
means <- as.vector(tapply(z, site, mean))
data <- list(
  m = nrow(runs), u = length(heights), xRuns = unit(runs$height, runs$height), tRuns = unit(runs$gravity, runs$gravity),
  xField = unit(heights, runs$height), y = c(standard(runs$time), means), counts = tabulate(site),
  within = sum((z - means[site])^2))

seconds <- system.time(fit <- sampling(model, data, chains = 1, warmup = 300, iter = 300 + draws, seed = 1, refresh = 0))
gravity <- min(runs$gravity) + diff(range(runs$gravity)) * as.array(fit)[, , "kappa"]
cat("mean", mean(gravity), "sd", sd(gravity), "ess", ess_bulk(matrix(gravity)),
    "seconds", seconds[["user.self"]] + seconds[["sys.self"]], "\n")
