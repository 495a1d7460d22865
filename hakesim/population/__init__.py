"""Biology, selectivity, the annual step and reference points."""
