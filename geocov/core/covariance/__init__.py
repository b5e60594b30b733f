"""Valid covariograms and the estimators that yield them."""
