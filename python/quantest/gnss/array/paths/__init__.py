"""The fit of one satellite's direct path and reflections."""
