"""All that only earlier formats need. Its numbers are frozen: they are what those results were made with."""
