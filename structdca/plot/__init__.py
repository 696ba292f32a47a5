"""Pictures. Each module loads Matplotlib, so import the one you need."""
