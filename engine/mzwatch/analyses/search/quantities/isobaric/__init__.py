"""Reporter ions of TMT, TMTpro and iTRAQ, from MS2 or SPS-MS3."""
