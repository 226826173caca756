"""From sub-scores to one score and its error rates."""
