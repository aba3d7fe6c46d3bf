# Rscript spde.R FOLDER: the mode of spde.cpp, which the folder holds beside the inputs.
suppressMessages(library(TMB))
setwd(commandArgs(TRUE)[1])
invisible(compile("spde.cpp", flags = "-O2"))
dyn.load(dynlib("spde"))
sparse <- function(name) as(Matrix::readMM(paste0(name, ".mtx")), "generalMatrix")
rows <- as.matrix(read.table("rows.txt"))
data <- list(day = rows[, 1], station = rows[, 2], y = rows[, 3], X = rows[, -(1:3)])
data <- c(data, sapply(c("A", "C", "G", "G2"), sparse))
start <- list(
  theta = scan("start.txt", quiet = TRUE),
  beta = numeric(ncol(data$X)),
  field = matrix(0, nrow(data$C), max(data$day) + 1)
)
setting <- system.time(
  model <- MakeADFun(data, start, random = c("beta", "field"), DLL = "spde", silent = TRUE)
)
search <- system.time(fit <- nlminb(model$par, model$fn, model$gr))
cat(sprintf(
  '\n{"setting": %f, "seconds": %f, "mode": [%s], "version": "%s"}\n',
  setting["elapsed"], search["elapsed"], paste(fit$par, collapse = ","), packageVersion("TMB")
))
