# `rows` has case, test (0 or 1), x, y, value and covariate (empty where a case has none); `tool` names the peer.
# `result` has, for each test row, the prediction and the standard deviation of a new measurement.
suppressMessages(library(tool, character.only = TRUE))

with_gstat <- function(train, test, has_covariate) {
  trend <- if (has_covariate) value ~ covariate else value ~ 1
  empirical <- variogram(trend, ~ x + y, train)
  # Each family on its own, so that one that fails to converge does not take the others with it.
  fits <- lapply(c("Exp", "Sph", "Gau", "Mat"), function(family) {
    try(fit.variogram(empirical, vgm(family), fit.kappa = family == "Mat"), silent = TRUE)
  })
  fits <- Filter(function(fit) !inherits(fit, "try-error") && all(fit$range >= 0), fits)
  model <- fits[[which.min(sapply(fits, attr, "SSErr"))]]
  kriged <- krige(trend, ~ x + y, train, test, model = model, debug.level = 0)
  cbind(kriged$var1.pred, sqrt(kriged$var1.var))
}

with_fields <- function(train, test, has_covariate) {
  places <- function(rows) as.matrix(rows[c("x", "y")])
  covariate <- function(rows) if (has_covariate) as.matrix(rows$covariate)
  fit <- spatialProcess(places(train), train$value, Z = covariate(train))
  surface <- predictSE(fit, places(test), Z = covariate(test))
  cbind(predict(fit, places(test), Z = covariate(test)), sqrt(surface^2 + fit$summary["tau"]^2))
}

result <- matrix(NA, nrow(rows), 2, dimnames = list(NULL, c("prediction", "std")))
predict_with <- get(paste0("with_", tool))
for (case in unique(rows$case)) {
  train <- rows$case == case & rows$test == 0
  test <- rows$case == case & rows$test == 1
  result[test, ] <- predict_with(rows[train, ], rows[test, ], !anyNA(rows$covariate[train]))
}
result <- result[rows$test == 1, ]
