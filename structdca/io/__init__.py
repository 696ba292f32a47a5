"""Readers and writers. Each module loads its own libraries, so import the one you need."""
