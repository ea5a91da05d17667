"""An array's gains, lags and attitude, from satellites in known directions."""
