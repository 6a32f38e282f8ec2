"""The best model of three terms for murder rates in the US states, 2009."""

from statsmodels.datasets import statecrime

import holiform as hf

states = statecrime.load_pandas().data
model = hf.fit("murder ~ . + log(.) - violent", states, k=3)
print(model.summary())
