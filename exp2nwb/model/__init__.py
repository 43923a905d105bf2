"""Keys, p-strings, values and errors. Nothing here touches a file."""
