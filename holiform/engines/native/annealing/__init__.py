"""Good subsets without proof: simulated annealing on a quadratic model of any loss."""
