"""The parameters of the estimators: their rules, descriptions and saved form."""
