"""ECG and RR intervals: finding beats, timing them and labelling them."""
