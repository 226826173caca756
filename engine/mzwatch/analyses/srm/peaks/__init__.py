"""From a run's traces to scored and quantified peak groups."""
