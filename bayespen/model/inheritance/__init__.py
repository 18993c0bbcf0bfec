"""How the gene and the polygene pass from parents to children."""
