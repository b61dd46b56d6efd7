"""What keeps statics, interferometry and adaptive migration from doing harm; see docs/safeguards.md."""
