"""Valid covariograms: functions of distance alone."""
