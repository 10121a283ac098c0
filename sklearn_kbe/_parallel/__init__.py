"""Sharing work among threads, joblib's workers or a Dask cluster, and showing its progress."""
