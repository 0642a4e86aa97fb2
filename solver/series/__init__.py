"""One latent scene, seen at each date by its own sensor, with change that is sparse in space and in time."""
