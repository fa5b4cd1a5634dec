"""Metal artifact reduction (MAR): segmenting metal, and inpainting its trace in the sinogram."""
