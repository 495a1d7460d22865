# Fit the Namibian model to each set in data.json in turn, from the last one's estimates.
suppressMessages(library(TMB))
dyn.load(dynlib("namibia"))
given <- jsonlite::fromJSON("data.json", simplifyDataFrame = FALSE)
periods <- ncol(given[[1]]$blend)
last <- list(log_k = log(5000), residual = numeric(0), age_50 = rep(2, periods),
             width_95 = rep(2, periods), log_q_change = 0.1)
seconds <- spawners <- numeric(0)
for (data in given) {
  started <- proc.time()
  last$residual <- c(last$residual, numeric(length(data$catches) - 2 - length(last$residual)))
  object <- MakeADFun(data, last, DLL = "namibia", silent = TRUE)
  is_bounded <- names(object$par) %in% c("age_50", "width_95")
  # Scaling by the Hessian's diagonal is quicker here than no scale, or than giving it the Hessian.
  best <- nlminb(object$par, object$fn, object$gr, scale = sqrt(pmax(abs(diag(object$he())), 1)),
                 lower = ifelse(is_bounded, 0.5, -Inf), upper = ifelse(is_bounded, 10, Inf),
                 control = list(iter.max = 1000, eval.max = 2000))
  last <- object$env$parList(best$par)
  spawners <- c(spawners, object$report(best$par)$next_spawners)
  seconds <- c(seconds, with(as.list(proc.time() - started), min(elapsed, user.self + sys.self)))
}
jsonlite::write_json(list(seconds = seconds, spawners = spawners), "found.json", digits = NA)
