"""Select whole variables, each of which is several columns: a spline basis, a polynomial or a factor.

Run: python examples/grouped_splines.py

STRUCTDCA_DATA must name the folder that holds bio/. bardet is from Scheetz et al. (2006), as expanded in the
R package gglasso. birthwt is from Hosmer and Lemeshow (1989), as expanded in the R package grpreg.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import structdca as sd

if "STRUCTDCA_DATA" not in os.environ:
    sys.exit("Set STRUCTDCA_DATA to the folder that holds bio/.")

for name, response in (("bardet", "TRIM32"), ("birthwt", "bwt")):
    folder = Path(os.environ["STRUCTDCA_DATA"], "bio", name)
    X = pd.read_csv(folder / "X.csv.gz", index_col=0)
    y = pd.read_csv(folder / "y.csv", index_col=0)[response]
    groups = sd.Groups(pd.read_csv(folder / "groups.csv"))
    print(sd.fit(X, y, groups).group_summary(), end="\n\n")
    print("The flat prior keeps:", sd.fit(X, y, groups, prior="flat").selected_groups)

    models = {
        "groups": sd.DCARegressor(groups),
        "groups, flat prior": sd.DCARegressor(groups, prior="flat"),
        "no groups": sd.DCARegressor(),
        "LassoCV": make_pipeline(StandardScaler(), LassoCV(max_iter=20_000, tol=1e-3)),
    }
    for label, model in models.items():
        predicted = cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
        print(f"5-fold error over var(y), {label}: {np.mean((y - predicted) ** 2) / np.var(y):.3f}")
    print()
