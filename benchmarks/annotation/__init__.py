"""Queries as they were published, labelled from a reference of another experiment by scguide and by its peers."""
