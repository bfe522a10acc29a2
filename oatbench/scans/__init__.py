"""From a lab's files and its options to corrected signals and placed detectors."""
