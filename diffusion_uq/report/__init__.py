"""Tables, figures and the page, from a results folder alone."""
