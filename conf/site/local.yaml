# This machine, in the background.
scheduler: local
