# Compile a TMB model, or fit it to data.json with nlminb and sdreport. Writes found.json.
suppressMessages(library(TMB))
arguments <- commandArgs(trailingOnly = TRUE)
model <- sub("[.]cpp$", "", basename(arguments[1]))
if (arguments[2] == "compile") {
  file.copy(arguments[1], ".")
  compile(basename(arguments[1]), flags = "-O2 -march=native -w", framework = "TMBad")
  quit()
}
dyn.load(dynlib(model))
given <- jsonlite::fromJSON("data.json")
started <- proc.time()
# The lesser of wall and processor time, so that other work on the machine never counts against TMB.
seconds <- function() with(as.list(proc.time() - started), min(elapsed, user.self + sys.self))

fit <- function(held) {
  map <- lapply(given$parameters[held], function(values) factor(rep(NA, length(values))))
  parameters <- given$parameters
  parameters[held] <- given$held_values[held]
  object <- MakeADFun(lapply(given$data, as.numeric), parameters, map = map,
                      random = unlist(given$random), DLL = model, silent = TRUE)
  bound <- function(values, none) if (is.null(values)) none else values
  is_plain <- is.null(unlist(given$random))
  first <- if (is_plain) object$fn(object$par) else NA
  from <- function(start) {
    best <- list(par = start, objective = Inf)
    for (attempt in 1:10) {  # nlminb may stop early
      last <- best$objective
      # Without a fresh scale, nlminb takes tens of times as many steps on the assessment.
      scale <- if (is_plain) sqrt(pmax(abs(diag(object$he(best$par))), 1)) else 1
      best <- nlminb(best$par, object$fn, object$gr, scale = scale, lower = bound(given$lower, -Inf),
                     upper = bound(given$upper, Inf), control = list(iter.max = 500, eval.max = 1000))
      if (last - best$objective < 1e-4 || best$convergence == 0) break
    }
    best
  }
  list(object = object, best = from(object$par), first = first)
}

full <- fit(character(0))
hessian <- optimHess(full$best$par, full$object$fn, full$object$gr,
                     control = list(ndeps = rep(given$step, length(full$best$par))))
if (!is.null(given$lower)) {  # a parameter on a bound is taken as known
  fixed <- pmin(full$best$par - given$lower, given$upper - full$best$par) < 1e-7
  hessian[fixed, ] <- hessian[, fixed] <- 0
  diag(hessian)[fixed] <- 1e12
}
report <- sdreport(full$object, full$best$par, hessian, getReportCovariance = FALSE)
null_nll <- if (length(given$held_values)) fit(names(given$held_values))$best$objective else NA
jsonlite::write_json(
  list(seconds = seconds(), first_nll = full$first,
       nll = full$best$objective, null_nll = null_nll, estimate = unname(full$best$par),
       se = unname(sqrt(diag(report$cov.fixed))), reported = unname(report$value), reported_se = report$sd),
  "found.json", digits = NA, auto_unbox = TRUE, na = "null")
