"""The node p1ac_localizer, and its inputs and outputs."""
