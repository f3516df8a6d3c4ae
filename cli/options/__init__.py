"""The options of the commands: how they are declared, read and checked."""
