"""The stage that finds interference and treats it, in front of every GNSS receiver here.

`stage` cuts a stream into blocks, and `scaling` normalizes each. `selection` tries the `treatments`
on a block, and keeps those that raise the SNR which `measurement` finds. `report` and `advice` tell
the user.
"""
