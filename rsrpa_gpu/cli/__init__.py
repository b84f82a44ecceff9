"""The rsrpa command."""
