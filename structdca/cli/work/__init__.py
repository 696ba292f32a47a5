"""The work behind `fit` and `predict`. It needs pandas, so it loads only when one of them runs."""
