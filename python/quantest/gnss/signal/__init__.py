"""The GPS L1 C/A signal: its constants, codes and delay bound."""
