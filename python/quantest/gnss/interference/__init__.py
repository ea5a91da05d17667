"""The stage that finds interference and treats it, in front of every GPS receiver here."""
