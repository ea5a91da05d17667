"""The widgets of the QT GUI blocks."""
