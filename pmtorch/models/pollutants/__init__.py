"""Several pollutants in one sum, which share its components. docs/pollutants.md has the model."""
