"""The physics: backprojections and imaging models, written once above all backends."""
