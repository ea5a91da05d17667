"""LNAV, the navigation message of the C/A code (IS-GPS-200, appendix II)."""
