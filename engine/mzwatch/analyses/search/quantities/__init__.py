"""How much there is of each identified peptide and protein: label-free from MS1, or from isobaric reporter ions."""
