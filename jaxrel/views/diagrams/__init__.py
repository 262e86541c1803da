"""Pictures of a model: its states, or its fault tree."""
