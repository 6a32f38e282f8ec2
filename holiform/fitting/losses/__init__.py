"""A loss for each kind of model. `fitting.loss` picks among them."""
