"""Finds the wheel's packages and its version. pyproject.toml cannot: the root folder is itself the top package."""

from configparser import ConfigParser

from setuptools import find_packages, setup

metadata = ConfigParser()
metadata.read("metadata.txt", "utf-8")
# The toolbox and the panel need QGIS, and reach their users as a zip.
folders = find_packages(exclude=["algorithms*", "desktop*", "processing_provider*"])
setup(
    version=metadata["general"]["version"],
    packages=["robust_fusion", *(f"robust_fusion.{folder}" for folder in folders)],
)
