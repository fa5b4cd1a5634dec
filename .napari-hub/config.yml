summary: Fast cone-beam, fan-beam and parallel-beam CT reconstruction on the CPU, slice by slice
labels:
  ontology: EDAM-BIOIMAGING:alpha06
  terms:
    - Image reconstruction
    - Tomography
    - 2D image
    - 3D image
