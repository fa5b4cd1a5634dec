"""Run RTK's CPU code on arcbeam's arrays. RTK's (x, y, z) is arcbeam's (y, z, x)."""

from typing import Any

import itk
import numpy as np
from itk import RTK

import arcbeam as ab

IMAGE = itk.Image[itk.F, 3]


def _geometry(geometry: ab.Geometry) -> Any:
    result = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in geometry.angles_deg:
        result.AddProjection(geometry.source_to_axis, geometry.source_to_detector, float(angle))
    return result


def _projections(values: np.ndarray, detector: ab.Detector) -> Any:
    image = itk.image_from_array(np.ascontiguousarray(values, np.float32))
    image.SetSpacing([detector.pitch[1], detector.pitch[0], 1])
    image.SetOrigin([detector.u[0], detector.w[0], 0])
    return image


def _volume(values: np.ndarray, grid: ab.Grid) -> Any:
    image = itk.image_from_array(np.ascontiguousarray(values.transpose(2, 0, 1), np.float32))
    image.SetSpacing([grid.spacing[axis] for axis in (1, 0, 2)])
    image.SetOrigin([grid.origin[axis] for axis in (1, 0, 2)])
    return image


def fdk(scan: ab.Scan, grid: ab.Grid) -> np.ndarray:
    geometry = scan.geometry
    return fdk_with(scan.projections, geometry.detector, grid, _geometry(geometry))


def fdk_with(images: np.ndarray, detector: ab.Detector, grid: ab.Grid, orbit: Any) -> np.ndarray:
    job = RTK.FDKConeBeamReconstructionFilter[IMAGE].New()
    job.SetInput(0, _volume(np.zeros(grid.shape, np.float32), grid))
    job.SetInput(1, _projections(images, detector))
    job.SetGeometry(orbit)
    job.Update()
    return itk.array_from_image(job.GetOutput()).transpose(1, 2, 0)


def project(volume: np.ndarray, grid: ab.Grid, geometry: ab.Geometry) -> np.ndarray:
    return itk.array_from_image(project_with(volume, grid, geometry, _geometry(geometry)))


def project_with(volume: np.ndarray, grid: ab.Grid, geometry: ab.Geometry, orbit: Any) -> Any:
    job = RTK.JosephForwardProjectionImageFilter[IMAGE, IMAGE].New()
    job.SetInput(0, _projections(np.zeros(geometry.shape, np.float32), geometry.detector))
    job.SetInput(1, _volume(volume, grid))
    job.SetGeometry(orbit)
    job.Update()
    return job.GetOutput()


def backproject(images: np.ndarray, grid: ab.Grid, geometry: ab.Geometry) -> np.ndarray:
    job = RTK.JosephBackProjectionImageFilter[IMAGE, IMAGE].New()
    job.SetInput(0, _volume(np.zeros(grid.shape, np.float32), grid))
    job.SetInput(1, _projections(images, geometry.detector))
    job.SetGeometry(_geometry(geometry))
    job.Update()
    return itk.array_from_image(job.GetOutput()).transpose(1, 2, 0)
