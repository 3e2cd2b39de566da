"""One module for each way of labelling a sample."""
