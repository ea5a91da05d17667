"""Signal models and priors that an estimator and its bound share."""
