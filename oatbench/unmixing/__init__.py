"""From images at several wavelengths to concentrations and oxygen saturation."""
