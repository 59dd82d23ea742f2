"""Day trips: the travel between bases and sites, and which crew goes where on which day."""
