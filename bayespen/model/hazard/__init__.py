"""Each disease's hazard, given the genotype and the risk that relatives share."""
