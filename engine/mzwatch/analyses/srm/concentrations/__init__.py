"""From peak areas to concentrations, where the sample sheet has standards; and the table that MSstats reads."""
