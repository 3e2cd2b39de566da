"""Moving samples into the frame that the training samples share."""
