"""Tables as spreadsheets save them: transition lists and points."""
