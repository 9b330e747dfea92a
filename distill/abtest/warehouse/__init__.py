"""`distill sql`: a query that joins exposures and events in the user's own engine."""
