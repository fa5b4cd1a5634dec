name: napari-arcbeam
display_name: arcbeam
visibility: public
categories: ["Image Processing", "Visualization"]
contributions:
  commands:
    - id: napari-arcbeam.workbench
      python_name: arcbeam.gui.workbench:Workbench
      title: Reconstruct CT scans
    - id: napari-arcbeam.batch
      python_name: arcbeam.gui.batch.dock:BatchDock
      title: Reconstruct a series of CT scans
    - id: napari-arcbeam.get_reader
      python_name: arcbeam.gui.contributions:get_reader
      title: Open a CT scan
    - id: napari-arcbeam.write_image
      python_name: arcbeam.gui.contributions:write_image
      title: Save a volume with its voxel size and settings
    - id: napari-arcbeam.fan_short
      python_name: arcbeam.gui.contributions:fan_short
      title: Fan beam, short scan
    - id: napari-arcbeam.fan_180
      python_name: arcbeam.gui.contributions:fan_180
      title: Fan beam, 180°
    - id: napari-arcbeam.fan_noisy
      python_name: arcbeam.gui.contributions:fan_noisy
      title: Fan beam, noisy
    - id: napari-arcbeam.cone_180
      python_name: arcbeam.gui.contributions:cone_180
      title: Cone beam, 180°
    - id: napari-arcbeam.balls
      python_name: arcbeam.gui.contributions:balls
      title: Low-contrast balls
    - id: napari-arcbeam.discs_circle
      python_name: arcbeam.gui.contributions:discs_circle
      title: Discs on a circle
    - id: napari-arcbeam.discs_helix
      python_name: arcbeam.gui.contributions:discs_helix
      title: Discs on a helix
    - id: napari-arcbeam.lab_faults
      python_name: arcbeam.gui.contributions:lab_faults
      title: Lab scan, with faults
    - id: napari-arcbeam.moving
      python_name: arcbeam.gui.contributions:moving
      title: A rod that moved
    - id: napari-arcbeam.metal
      python_name: arcbeam.gui.contributions:metal
      title: A rod with steel pins
    - id: napari-arcbeam.phase
      python_name: arcbeam.gui.contributions:phase
      title: A rod with phase fringes
    - id: napari-arcbeam.stacked
      python_name: arcbeam.gui.contributions:stacked
      title: A tall rod, scanned in three parts
    - id: napari-arcbeam.beads
      python_name: arcbeam.gui.contributions:beads
      title: Steel beads for a calibration
    - id: napari-arcbeam.parallel
      python_name: arcbeam.gui.contributions:parallel
      title: Parallel beam, 180°
  widgets:
    - command: napari-arcbeam.workbench
      display_name: CT workbench
    - command: napari-arcbeam.batch
      display_name: CT batch
  readers:
    - command: napari-arcbeam.get_reader
      accepts_directories: true
      filename_patterns:
        - "*.toml"
        - "*.xtekct"
        - "*.log"
        - "*.pca"
        - "*.xml"
        - "*.txrm"
        - "*.mat"
        - "*.nx"
        - "*.nxs"
        - "*.h5"
        - "*.hdf5"
        - "*.hdf"
        - "*.mha"
        - "*.mhd"
        - "*.npy"
        - "*.npz"
        - "*.zarr"
        - "*.tif"
        - "*.tiff"
        - "*.nii"
        - "*.nii.gz"
        - "*.dcm"
        - "*.geom"
        - "*data settings ???.txt"
        - "*scan settings.txt"
        - "*.fits"
        - "*.fit"
        - "*.fts"
        - "*.mrc"
        - "*.mrcs"
        - "*.st"
        - "*.ali"
        - "*.edf"
  writers:
    - command: napari-arcbeam.write_image
      display_name: volume with voxel size and settings
      layer_types: ["image"]
      filename_extensions: [".tif", ".tiff", ".zarr", ".nii", ".nii.gz", ".dcm"]
  sample_data:
    - command: napari-arcbeam.fan_short
      key: fan-short
      display_name: Fan beam, short scan
    - command: napari-arcbeam.fan_180
      key: fan-180
      display_name: Fan beam, 180°
    - command: napari-arcbeam.fan_noisy
      key: fan-noisy
      display_name: Fan beam, noisy
    - command: napari-arcbeam.cone_180
      key: cone-180
      display_name: Cone beam, 180°
    - command: napari-arcbeam.balls
      key: balls
      display_name: Low-contrast balls
    - command: napari-arcbeam.discs_circle
      key: discs-circle
      display_name: Discs on a circle
    - command: napari-arcbeam.discs_helix
      key: discs-helix
      display_name: Discs on a helix
    - command: napari-arcbeam.lab_faults
      key: lab-faults
      display_name: Lab scan, with faults
    - command: napari-arcbeam.moving
      key: moving
      display_name: A rod that moved
    - command: napari-arcbeam.metal
      key: metal
      display_name: A rod with steel pins
    - command: napari-arcbeam.phase
      key: phase
      display_name: A rod with phase fringes
    - command: napari-arcbeam.stacked
      key: stacked
      display_name: A tall rod, scanned in three parts
    - command: napari-arcbeam.beads
      key: beads
      display_name: Steel beads for a calibration
    - command: napari-arcbeam.parallel
      key: parallel
      display_name: Parallel beam, 180°
