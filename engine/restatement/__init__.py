"""Changes history: plays part of the journal again with late input and corrections, and publishes the differences."""
