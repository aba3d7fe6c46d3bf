# Ordinary kriging with gstat. Arguments: folder, nugget, partial sill, phi.
suppressMessages(library(gstat))
arguments <- commandArgs(TRUE)
at <- function(name) file.path(arguments[1], name)
numbers <- as.numeric(arguments[-1])
stations <- read.csv(at("stations.csv"))
points <- read.csv(at("points.csv"))
model <- vgm(numbers[2], "Exp", numbers[3], numbers[1])
seconds <- system.time(
  found <- krige(value ~ 1, ~ x + y, stations, points, model, debug.level = 0)
)
writeBin(c(found$var1.pred, found$var1.var), at("answer.bin"))
cat(sprintf(
  '{"seconds": %f, "cpu": %f, "version": "%s"}\n',
  seconds[["elapsed"]], seconds[["user.self"]] + seconds[["sys.self"]], packageVersion("gstat")
))
