"""The quantizer, its likelihood and information, and the checks that every layer uses."""
