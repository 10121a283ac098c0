"""``save`` and ``load``: estimators and matches as files of data, in which nothing is run."""
