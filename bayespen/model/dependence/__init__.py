"""The risk that relatives share beyond the gene."""
