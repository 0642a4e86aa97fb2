<PAMDataset><Metadata>
<MDI key="ROBUST_FUSION_VERSION">2.0.0</MDI>
<MDI key="ROBUST_FUSION_ALGORITHM">Threshold change energy</MDI>
<MDI key="ROBUST_FUSION_ENERGY">{"path": "energy.tif", "bands": [], "sensor": null, "noise": [], "crs": null, "nodata": [], "name": null, "band_nodata": {}, "transparent": [], "ignored_nodata": [], "open_options": [], "resolution": "finest", "keep_clouds": false}</MDI>
<MDI key="ROBUST_FUSION_THRESHOLDING">{"method": "automatic", "value": null, "sensitivity": 50.0, "minimum_area": 0.0}</MDI>
<MDI key="ROBUST_FUSION_THRESHOLD_USED">2.20475469596607</MDI>
<MDI key="ROBUST_FUSION_SEAL">{"version": 1, "digest": "aa2dd86fb20ca1c4adc9d8fe519f0be940b8f0a5b50215bde18ec9fbb94cb9a7", "detected": 5, "holds_review": false}</MDI>
</Metadata></PAMDataset>
