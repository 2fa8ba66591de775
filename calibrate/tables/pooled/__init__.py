"""`--pool`: from labelled quotes to markets, through the rounds of their fit, to tables."""
