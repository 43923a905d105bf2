"""The built-in adapters. Each module is named as in a rig file, and holds a class of that name."""
