"""dp_univariate and dp_multivariate (Frigeri 2022): stations grouped by their seasonal shape."""
