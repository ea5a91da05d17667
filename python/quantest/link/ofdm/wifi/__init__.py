"""IEEE 802.11a/g: its signal, its bits and its receiver."""
