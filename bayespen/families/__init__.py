"""Reading, checking and holding pedigrees."""
