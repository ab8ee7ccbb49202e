"""What users hand us: understood, converted and checked, or refused with a fix."""
